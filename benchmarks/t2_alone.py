"""Thickness from a T2w alone against that from the pair, on the template's mesh. This resumes.

python benchmarks/t2_alone.py OUT
"""

import sys
from pathlib import Path

import numpy as np
from animals import validity
from cases import EVAL, print_row, run_case, run_scan, verdict

from PREEMACS.formats.gifti import read_values
from PREEMACS.outputs.layout import OutputPaths


def on_template(animal: OutputPaths) -> np.ndarray:
    return np.concatenate([read_values(path) for path in animal.paths("thickness_41k")])


if __name__ == "__main__":
    out = Path(sys.argv[1])
    for name in ("inb", "phantom"):
        alone = run_scan(out, f"{name}T2", "--t2", EVAL / name / "T2w.nii.gz")
        maps = np.array([on_template(run_case(out, name)), on_template(alone)])
        pair, own = maps[:, (maps > 0).all(0)]
        change = {"mean_change": (own - pair).mean(), "r": np.corrcoef(pair, own)[0, 1]}
        print_row(f"{name}, {verdict(alone)}", change | validity(alone))
    fixed = run_scan(out, "exvivo", "--t2", EVAL / "awkward/ex_vivo_inverted_contrast.nii.gz")
    print_row(f"ex vivo, {verdict(fixed)}", validity(fixed))
