"""How far thickness moves when one head is written again as other protocols would leave it. This resumes.

python benchmarks/protocols.py OUT
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
from cases import EVAL, SHARED, judge, print_row, run_case, run_scan, verdict

from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.system.files import read_json, write_json

CONDITIONS = ("voxels-0.6", "voxels-0.8", "slices-1.0", "noisy", "weak-contrast", "surface-coil", "stripped")
MIXED = ("weak-contrast", "voxels-0.8")


def written_again(animal: OutputPaths, condition: str) -> tuple[str, Path]:
    """Return the name and the scan of a finished animal under a condition."""
    scan = animal.out / "sourcedata" / animal.subject / f"{condition}.nii.gz"
    if not scan.exists():
        subprocess.run(
            [sys.executable, SHARED / "conditions.py", animal.anat, scan.parent, condition], check=True
        )
    return animal.subject + "".join(filter(str.isalnum, condition.title())), scan


def under(animal: OutputPaths, *conditions: str) -> OutputPaths:
    for condition in conditions:
        name, scan = written_again(animal, condition)
        animal = run_scan(animal.out, name, "--t1", scan)
    return animal


def truth_in_output(animal: OutputPaths, case: Path) -> Path:
    """Return a copy of a phantom's case for scans that are in the coordinates of its output."""
    truth, folder = read_json(case / "truth.json"), animal.out / "sourcedata" / animal.subject
    matrix = np.array(read_json(animal.path("sidecar"))["InputToOutput"]) @ truth["ReferenceToT1w"]
    moved = {"Reference": str(case / truth["Reference"]), "ReferenceToT1w": matrix.tolist()}
    write_json(folder / "truth.json", truth | moved)
    return folder


if __name__ == "__main__":
    out = Path(sys.argv[1])
    for name in ("inbT1", "danny"):
        original = run_case(out, name)
        for conditions in (*zip(CONDITIONS), MIXED):
            other = under(original, *conditions)
            print_row(
                f"{name}, {' + '.join(conditions)}, {verdict(other)}",
                judge("agreement", original.anat, other.anat),
            )
    print_row("inb without T2w", judge("agreement", run_case(out, "inb").anat, run_case(out, "inbT1").anat))
    compared = []
    for name, case in (("phantom", "phantom"), ("thinned", "phantom-thinned")):
        original = run_case(out, name)
        compared += [under(original, "voxels-0.8").anat, truth_in_output(original, EVAL / case)]
    print_row("thinning at 0.8 mm", judge("change", *compared))
