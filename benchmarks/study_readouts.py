"""Readouts of events, ramps and segments on random experiments, and the power at the sizes that `sample_size` gives.

The readouts have 500 replications. Each power is from 2,000 simulated experiments with 999 draws. Where 10% are
treated, the design is Bernoulli randomization.
"""

from functools import partial

import numpy as np
import pandas as pd
from _common import QUICK, replicate, rows, show
from scipy import stats

from sktest_rand import RandomizationTest
from sktest_rand.designs import BernoulliDesign, CompleteDesign
from sktest_rand.planning import sample_size, simulate_power
from sktest_rand.reporting import Metric, analyze

read = partial(analyze, treatment="arm", n_resamples=999)


def events(seed):
    """An A/A test with one row for each event."""
    rng = np.random.default_rng(seed)
    user = np.repeat(np.arange(400), rng.geometric(0.1, 400))
    frame = pd.DataFrame({"user": user, "arm": rng.integers(2, size=400)[user]})
    frame["y"] = rng.lognormal(size=400)[user] + rng.normal(size=len(user))
    metrics = {"per event": "y", "per user": Metric("y", per="unit")}
    table = read(frame, metrics=metrics, unit="user", random_state=seed).table.set_index("metric")
    rows_as_units = read(frame, metrics=["y"], random_state=seed).table["p_value"].item()
    return {"rows as units": rows_as_units <= 0.05} | (table["p_value"] <= 0.05).to_dict()


def ramp(seed):
    """Shares of 1%, 10% and 50%, a rising baseline, and effects that differ between the phases."""
    rng, week = np.random.default_rng(seed), np.repeat([0, 1, 2], 2000)
    arm, effects = (rng.random(6000) < np.array([0.01, 0.1, 0.5])[week]) * 1, np.array([0.4, 0.2, 0.1])
    frame = pd.DataFrame({"week": week, "arm": arm, "y": week + rng.exponential(1 + week / 2) + arm * effects[week]})
    counts = pd.crosstab(week, arm).to_numpy()
    truth = np.average(effects, weights=counts.prod(axis=1))
    row, blocked = (
        read(frame, metrics=["y"], random_state=seed, **options).table.iloc[0]
        for options in ({"phases": "week"}, {"design": CompleteDesign(blocks=week)})
    )
    last = stats.ttest_ind(*(frame["y"][(week == 2) & (arm == side)] for side in (1, 0)), equal_var=False)
    lengths = {
        "phases": row.high - row.low,
        "blocks": blocked.high - blocked.low,
        "Welch, last phase": np.ptp(last.confidence_interval()),
    }
    return {"coverage": row.low <= truth <= row.high} | {f"length, {name}": value for name, value in lengths.items()}


def many_segments(seed):
    """An A/A test of capped revenue with a 10% arm, in ten segments whose sizes fall as 1, 1/2, 1/3 and so on."""
    rng, sizes = np.random.default_rng(seed), 1 / np.arange(1, 11)
    frame = pd.DataFrame({"segment": rng.choice(10, 5000, p=sizes / sizes.sum()), "arm": rng.random(5000) < 0.1})
    readout = read(
        frame.assign(y=rng.lognormal(0, 1.5, 5000).clip(max=33)), metrics=["y"], by="segment", random_state=seed
    )
    return {"size": readout.heterogeneity["p_value"].item() <= 0.05}


def segments(kind, seed):
    """One average effect, which is not 0, in four segments that differ in size, level and spread."""
    rng, n = np.random.default_rng(seed), 200 if kind == "small" else 4000
    segment, arm = rng.choice(4, n, p=[0.15, 0.15, 0.2, 0.5]), (rng.random(n) < 0.3) * 1
    outcomes = {
        "small": segment + rng.normal(size=n) * (1 + segment) * (1 + arm) + 2 * arm,
        "skewed": rng.lognormal(size=n) * (1 + segment) + 2 * arm,
        "rare events": rng.random(n) < 0.005 * (1 + segment) + 0.01 * arm,
    }
    frame = pd.DataFrame({"segment": segment, "arm": arm, "y": outcomes[kind]})
    readout = read(frame, metrics=["y"], by="segment", random_state=seed)
    return {"size": readout.heterogeneity["p_value"].item() <= 0.05}


def planned_power():
    rng, n = np.random.default_rng(0), 20_000
    x, cluster = rng.normal(size=n), np.sort(rng.integers(2500, size=n))
    normal, revenue = 10 + x + rng.normal(size=n), rng.lognormal(x / 2) * (rng.random(n) < 0.2)
    bought = x + rng.normal(size=n) > 1.8
    cases = {
        "normal": (normal, {"effect": 0.3}),
        "normal, 24 units": (normal, {"effect": 1.7}),
        "covariate, lift": (normal, {"lift": 0.02, "X": x}),
        "10% treated": (normal, {"effect": 0.4, "share": 0.1}),
        "clusters": (normal + rng.normal(size=2500)[cluster], {"effect": 0.6, "clusters": cluster, "X": x}),
        "binary": (bought, {"effect": 0.08}),
        "binary, covariate": (bought, {"lift": 0.4, "X": x}),
        "binary, 10% treated": (bought, {"lift": -0.5, "share": 0.1}),
        "revenue": (revenue, {"lift": 0.4}),
        "revenue, 10% treated": (revenue, {"lift": 0.4, "share": 0.1, "X": x}),
        "revenue, added": (revenue, {"effect": 0.15}),
    }
    for name, (Y, options) in cases.items():
        size, share = sample_size(Y, **options), options.get("share")
        design = CompleteDesign(clusters=options.get("clusters")) if share is None else BernoulliDesign(share)
        test = RandomizationTest(scale="relative" if "lift" in options else "absolute", n_resamples=999)
        change, runs = options.get("lift", options.get("effect")), 100 if QUICK else 2000
        settings = {"X": options.get("X"), "Y": Y, "design": design, "n_units": size, "effects": [change]}
        table = simulate_power(test, n_simulations=runs, random_state=0, n_jobs=-1, **settings).table.set_index(
            "effect"
        )
        power = table.loc[change, "power"]
        error = np.sqrt(power * (1 - power) / runs)
        yield {
            "study": "power at the planned size",
            "method": f"{name}, n={size:,}",
            "ours": power,
            "standard_error": error,
            "published": np.nan,
            "replications": runs,
        }


def run():
    found = rows("events, A/A rejections", replicate(events, 500)) + rows("ramp", replicate(ramp, 500))
    for kind in ("small", "skewed", "rare events"):
        found += rows(f"equal effects, {kind}", replicate(partial(segments, kind), 500))
    found += rows("equal effects, many segments", replicate(many_segments, 500))
    return [*found, *planned_power()]


if __name__ == "__main__":
    show(run())
