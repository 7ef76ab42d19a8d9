"""The most that a finer working grid could gain on a simulated 0.3 mm scan. This resumes.

python benchmarks/fine_scan.py OUT

The engine runs as usual, and then on the true distances at 0.5 and 0.3 mm, which no network can better.
"""

import sys
from pathlib import Path

import numpy as np
from cases import judge, print_row, run_scan
from other_brains import phantom_case, stored_surfaces
from phantoms import Variation

from PREEMACS.anatomy.segmentation import Anatomy, Brain
from PREEMACS.mesh.mesh import join
from PREEMACS.mesh.voxels import signed_distances
from PREEMACS.simulation.phantom import thickness_error_mm
from PREEMACS.surface.boundaries import REACH_MM, completed
from PREEMACS.surface.cortex import Hemisphere, reconstruct_cortex
from PREEMACS.surface.stored import load_anatomy

FINE_MM = 0.3


def least_error_mm(anatomy: Anatomy, truth: dict[str, Hemisphere], voxel_mm: float) -> float:
    scan = anatomy.brain.scan
    grid = scan.empty_grid(voxel_mm)
    points = grid.points_mm()
    brain = Brain(scan.resampled(grid), None, scan.like(anatomy.brain.mask).sample(points) > 0.5)
    maps = (grid.like(volume.sample(points)) for volume in (anatomy.in_template, anatomy.posteriors))
    anatomy = Anatomy(brain, *maps, anatomy.template)
    meshes = (join(*(getattr(half, name) for half in truth.values())) for name in ("white", "pial"))
    distances = np.stack(
        [signed_distances(mesh, grid.shape, grid.affine, REACH_MM)[0] for mesh in meshes], -1
    )
    return thickness_error_mm(reconstruct_cortex(anatomy, completed(distances, anatomy)), truth)


if __name__ == "__main__":
    out = Path(sys.argv[1])
    case = phantom_case(out, "fine", "mebrains", Variation(voxel_mm=FINE_MM))
    animal = run_scan(out, "fine", "--t1", case / "T1w.nii.gz")
    print_row("as usual", judge("accuracy", animal.anat, case))
    anatomy, truth = load_anatomy(animal), stored_surfaces(case)
    print_row(
        "true distances", {f"{size} mm": least_error_mm(anatomy, truth, size) for size in (0.5, FINE_MM)}
    )
