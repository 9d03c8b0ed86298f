"""Run a power simulation on a Dask cluster. Replace the LocalCluster with the address of your own."""

import joblib
import numpy as np
from distributed import Client, LocalCluster

from sktest_rand import RandomizationTest
from sktest_rand.designs import CompleteDesign
from sktest_rand.planning import simulate_power

if __name__ == "__main__":
    history = np.random.default_rng(0).lognormal(size=500)
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        test = RandomizationTest(n_resamples=499)
        result = simulate_power(
            test, Y=history, design=CompleteDesign(), effects=[0.25, 0.5, 0.75], n_simulations=100, random_state=0
        )
    print(result.table)
    print(f"Minimum detectable effect: {result.minimum_detectable_effect:.2f}")
