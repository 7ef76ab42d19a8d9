"""The validation that `preemacs train gate` stored, and the verdicts on the real scans of `cases.py`.

python benchmarks/gate.py OUT
"""

import sys
from pathlib import Path

from cases import finished, print_row

from PREEMACS.system.files import read_json
from PREEMACS.system.resources import data_folder
from PREEMACS.training.gate.fit import SHIPPED

if __name__ == "__main__":
    validation = read_json(data_folder("qc") / "validation.json")
    for selection, scores in validation.items():
        own = {name: scores[name] for name in ("BalancedAccuracy", "LargeCalledMinimal", "CalibrationError")}
        print_row(selection, own | {"Accuracy20Fold": scores["Repeated20Fold"]["Accuracy"]})
    for measured, called in validation[SHIPPED]["PredictedByMeasured"].items():
        print_row(f"measured {measured}", called)
    for name, animal in finished(Path(sys.argv[1]), ["inb", "danny", "f99"]).items():
        print_row(name, read_json(animal.path("quality"))["Probabilities"])
