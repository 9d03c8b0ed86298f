"""Rerun the papers' simulation studies, and write tables and figures of published against ours to output/.

python benchmarks/reproduce.py [--quick] [name ...]

--quick runs a tenth of the replications. The names are those in `STUDIES`; with none, every study runs.
"""

import importlib
import sys

import numpy as np
import pandas as pd
from _common import OUTPUT, show
from matplotlib.figure import Figure

STUDIES = [
    "two_arm",
    "large",
    "readouts",
    "sequential",
    "searches",
    "clinical",
    "small_samples",
    "multi_arm",
    "spillovers",
    "stepped_wedge",
    "cate",
    "switchback",
    "attrition",
]


def plot(table, path):
    figure = Figure(figsize=(10, 1.2 + 0.2 * len(table)), layout="constrained")
    ax, rows = figure.subplots(), np.arange(len(table))
    ax.errorbar(
        table["ours"],
        rows,
        xerr=1.96 * table["standard_error"],
        fmt="o",
        markersize=4,
        label="Ours, with 95% Monte Carlo interval",
    )
    ax.plot(table["published"], rows, "x", label="Published")
    ax.set_yticks(rows, table["study"] + ": " + table["method"], fontsize=8)
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    names = [argument for argument in sys.argv[1:] if argument != "--quick"]
    if not set(names) <= set(STUDIES):
        sys.exit(__doc__)
    OUTPUT.mkdir(exist_ok=True)
    for name in names or STUDIES:
        table = pd.DataFrame(importlib.import_module(f"study_{name}").run())
        show(table)
        table.to_csv(OUTPUT / f"{name}.csv", index=False)
        plot(table, OUTPUT / f"{name}.png")
