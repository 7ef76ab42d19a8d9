"""Whether the stated errors are the real ones: of vertices on phantoms, and of regions on a rescan.

python benchmarks/error_bars.py OUT
"""

import sys
from pathlib import Path

import numpy as np
from cases import EVAL, judge, print_row, run_case, run_scan
from nibabel.affines import apply_affine
from other_brains import PHANTOMS, phantom_case
from protocols import truth_in_output, under

from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.surface.error_model import ErrorModel
from PREEMACS.surface.stored import load_hemispheres
from PREEMACS.system.files import read_json
from PREEMACS.training.errors.fit import RADII_MM, REGIONS, rescan_sd_mm, rescanned_regions


def in_reference(animal: OutputPaths, case: Path) -> dict[str, np.ndarray]:
    """Return a phantom's cortical vertices, in the coordinates of its true surfaces."""
    matrix = np.linalg.inv(read_json(truth_in_output(animal, case) / "truth.json")["ReferenceToT1w"])
    parts = [
        (
            apply_affine(matrix, half.white.points),
            half.areas_mm2,
            half.thickness_mm,
            half.error_mm,
            half.cortex,
        )
        for half in load_hemispheres(animal).values()
    ]
    *columns, cortex = map(np.concatenate, zip(*parts, strict=True))
    names = "points_mm", "areas_mm2", "thickness_mm", "sd_mm"
    return {name: column[cortex] for name, column in zip(names, columns, strict=True)}


if __name__ == "__main__":
    out, case = Path(sys.argv[1]), EVAL / "phantom"
    pair = run_case(out, "phantom")
    for animal in (pair, run_case(out, "phantomT1")):
        print_row(animal.subject, judge("errorbars", animal.anat, case))
    for condition in ("noisy", "voxels-0.8"):
        print_row(condition, judge("errorbars", under(pair, condition).anat, truth_in_output(pair, case)))
    for name, recipe in PHANTOMS.items():
        folder = phantom_case(out, name, *recipe)
        print_row(name, judge("errorbars", run_scan(out, name, "--t1", folder / "T1w.nii.gz").anat, folder))
    first, second = in_reference(pair, case), in_reference(run_case(out, "rescan"), EVAL / "phantom-rescan")
    regions = rescanned_regions(first["sd_mm"], first, second)
    scores = np.array([one.change_mm for one in regions]) / rescan_sd_mm(ErrorModel.shipped(), regions)
    for radius_mm, own in zip(RADII_MM, scores.reshape(-1, REGIONS), strict=True):
        print_row(f"rescan, {radius_mm} mm", {"real_over_stated": np.sqrt(np.mean(own**2))})
