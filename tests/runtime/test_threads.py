"""A fit limits linear algebra to one thread, from any thread, and gives the limit back."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from sktest_rand import RandomizationTest

from ..catalogue import TWO_ARMS


def blas_threads():
    """The most that any library uses; some are built with one only."""
    return {max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")}


@pytest.fixture
def two_threads():
    """Set two threads for the process, and leave no thread in control."""
    limit = threadpool_limits(2, "blas")
    with threadpool_limits(None):
        assert blas_threads() == {2}
    yield
    limit.restore_original_limits()
    with threadpool_limits(None):
        pass


def fit(during=lambda: None):
    """Return the numbers of threads seen during a fit."""
    seen = set()

    def statistic(X, Y, A):
        during()
        seen.update(blas_threads())
        return Y @ A

    RandomizationTest(statistic=statistic, n_resamples=1, confidence_level=None).fit(*TWO_ARMS)
    return seen


def own_limit():
    with threadpool_limits(1, "blas"):
        return blas_threads()


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
def test_other_threads_can_fit_and_set_limits_after_a_fit(two_threads):
    with ThreadPoolExecutor(1) as other:
        assert [fit(), other.submit(fit).result(), own_limit(), fit(), other.submit(own_limit).result()] == [{1}] * 5
        assert blas_threads() == {2}


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
def test_the_later_of_two_overlapping_fits_lifts_the_limit(two_threads):
    began, first_ended = threading.Event(), threading.Event()
    with ThreadPoolExecutor(1) as other:
        later = []

        def start_the_other():
            if not later:
                later.append(other.submit(fit, lambda: (began.set(), first_ended.wait(60))))
                assert began.wait(60)

        assert fit(start_the_other) == {1}
        first_ended.set()
        assert later[0].result() == {1}
        assert blas_threads() == {2}


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
def test_a_fit_inside_the_users_own_limit_restores_it():
    with threadpool_limits(2, "blas"):
        assert (fit(), blas_threads()) == ({1}, {2})
