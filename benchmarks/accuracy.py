"""Errors against known surfaces, and change between scans, for the cases that `cases.py` has run.

python benchmarks/accuracy.py OUT
"""

import sys
from pathlib import Path

import numpy as np
from cases import CASES, EVAL, finished, judge, print_row, simulated

from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.simulation.phantom import thickness_error_mm
from PREEMACS.surface.stored import load_hemispheres

TRUTH = {
    **dict.fromkeys(["phantom", "phantomT1", "noisyT2", "thickT2", "distortedT2"], EVAL / "phantom"),
    "mebrains": EVAL / "mebrains",
    "rescan": EVAL / "phantom-rescan",
    "thinned": EVAL / "phantom-thinned",
}


def simulator_errors(animal: OutputPaths) -> dict[str, float]:
    found, truth = load_hemispheres(animal), simulated().truth
    errors = {}
    for name in ("white", "pial"):
        gaps = [
            getattr(second, name).distance_to(getattr(first, name).points[first.cortex])
            for side in truth
            for first, second in ((found[side], truth[side]), (truth[side], found[side]))
        ]
        errors[f"{name}_mean"] = np.concatenate(gaps).mean()
        errors[f"{name}_p95"] = np.percentile(np.concatenate(gaps), 95)
    return errors | {"thickness_mean_error": thickness_error_mm(found, truth)}


if __name__ == "__main__":
    animals = finished(Path(sys.argv[1]), list(CASES))
    for name, animal in animals.items():
        if name in TRUTH:
            print_row(name, judge("accuracy", animal.anat, TRUTH[name]))
        if name in ("rescan", "thinned"):
            change = judge("change", animals["phantom"].anat, TRUTH["phantom"], animal.anat, TRUTH[name])
            print_row(f"phantom to {name}", change)
        if name in ("inb", "phantom"):
            print_row(f"{name} mask", judge("mask", animal.anat, EVAL / name))
        if name.startswith("dura"):
            print_row(name, simulator_errors(animal))
