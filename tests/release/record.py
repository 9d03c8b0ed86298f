"""Record what a release does: `python -m tests.release.record COMMIT`, with that commit's package importable.

A record is written once and never edited. It goes into a folder named after the commit, beside this file.
"""

import json
import pickle
import sys
from pathlib import Path

from ..catalogue import CASES
from . import cases

if __name__ == "__main__":
    folder = Path(__file__).with_name(sys.argv[1])
    folder.mkdir()
    fitted = [case.make().fit(*case.data) for case in CASES.values()] + list(cases.learners())
    fits = [*cases.named_fits(), *cases.fits_of_no_effect()]
    record = {
        "samples": {name: cases.samples(design) for name, design in cases.DESIGNS.items()},
        "p_values": {name: cases.p_value(test, data) for name, test, data in fits},
        "surfaces": {type(estimator).__name__: cases.surface(estimator) for estimator in fitted},
    }
    (folder / "record.json").write_text(json.dumps(record, indent=1) + "\n")
    (folder / "designs.pickle").write_bytes(pickle.dumps(cases.DESIGNS | {"counts": cases.COUNTED[3]}, protocol=4))
