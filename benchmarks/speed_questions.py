"""What quantiles, several arms and a whole readout cost, beside the nearest other route."""

import numpy as np
import pandas as pd
from _common import DATA, seconds

from sktest_rand import MultiArmTest, QuantileTest, RandomizationTest
from sktest_rand.designs import CompleteDesign
from sktest_rand.reporting import analyze

DESIGN = CompleteDesign()


def median_gap(X, Y, A):
    return np.median(Y[A == 1]) - np.median(Y[A == 0])


def quantiles(n):
    Y, A = np.random.default_rng(0).lognormal(size=n), np.arange(n) % 2
    ours = seconds(lambda: QuantileTest(random_state=0).fit(None, Y, A, DESIGN))
    own = seconds(lambda: RandomizationTest(statistic=median_gap, random_state=0).fit(None, Y, A, DESIGN), 1, False)
    print(f"median with its interval, n={n:,}: {ours:.2f} s, {own / ours:.0f} times as fast as a callable")


def hillstrom():
    mail = pd.read_csv(DATA / "multiarm_hillstrom_email.csv")
    metrics, arm, options = ["visit", "conversion", "spend"], mail["segment"], {"control": "No E-Mail"}
    X = mail.drop(columns=["segment", *metrics])
    pair = seconds(lambda: RandomizationTest(treated="Mens E-Mail", **options).fit(X, mail["spend"], arm, DESIGN))
    for name, work in {
        "MultiArmTest": lambda: MultiArmTest(**options).fit(X, mail["spend"], arm, DESIGN),
        "analyze": lambda: analyze(mail, treatment="segment", metrics=metrics, covariates=list(X), **options),
    }.items():
        print(f"{name} on Hillstrom: {(taken := seconds(work)):.2f} s, {taken / pair:.1f} times one two-arm fit")


if __name__ == "__main__":
    quantiles(1000)
    quantiles(10_000)
    if DATA.exists():
        hillstrom()
