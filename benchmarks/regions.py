"""On NMT's own T1w, the share of cortical vertices whose label is that of the published volume there.

Also the share of motor and visual cortex that lies in HICPO's regions.

python benchmarks/regions.py OUT
"""

import sys
from pathlib import Path

import nibabel as nb
import numpy as np
from cases import TRAIN, print_row
from nibabel.affines import apply_affine

import PREEMACS
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.freesurfer.white_matter import bright_cortex
from PREEMACS.outputs.layout import SIDES, OutputPaths
from PREEMACS.surface.stored import load_anatomy

RELEASE = TRAIN / "NMT_v2.0_sym"
HALF_MM = RELEASE / "NMT_v2.0_sym_05mm"
BRIGHT_AREAS = {"M1": [79], "V1 to V4": [246, 243, 238, 234]}  # of CHARM level 4


def labelled_nmt(out: Path) -> OutputPaths:
    PREEMACS.run(HALF_MM / "NMT_v2.0_sym_05mm.nii.gz", subject="nmt", out=out, atlas_dir=RELEASE)
    return OutputPaths.named(out, "nmt")


def agreement(animal: OutputPaths, level: int, side: str) -> float:
    published = nb.load(HALF_MM / f"supplemental_CHARM/CHARM_{level}_in_NMT_v2.0_sym_05mm.nii.gz")
    cortex = read_values(animal.path("cortex", side)) > 0
    middle = read_mesh(animal.path("midthickness", side)).points[cortex]
    voxels = apply_affine(np.linalg.inv(published.affine), middle).round().astype(int)
    ours = read_values(animal.region_labels(f"CHARM{level}", side))[cortex]
    return float(np.mean(published.get_fdata()[tuple(voxels.T)] == ours))


def hicpo_shares(animal: OutputPaths) -> dict[str, float]:
    anatomy = load_anatomy(animal)
    regions = anatomy.brain.t1.like(bright_cortex(anatomy))
    inside = np.concatenate([regions.sample(read_mesh(path).points) > 0.5 for path in animal.paths("white")])
    labels = np.concatenate([read_values(animal.region_labels("CHARM4", side)) for side in SIDES])
    return {name: inside[np.isin(labels, numbers)].mean() for name, numbers in BRIGHT_AREAS.items()}


if __name__ == "__main__":
    nmt = labelled_nmt(Path(sys.argv[1]))
    for level in range(1, 7):
        print_row(f"CHARM level {level}", {side: agreement(nmt, level, side) for side in SIDES})
    print_row("in HICPO", hicpo_shares(nmt))
