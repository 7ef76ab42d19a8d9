"""Scans of known cortex, painted into the head of a finished animal. Training uses none of this."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.structures import Structure
from PREEMACS.formats.gifti import write_mesh, write_values
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.deform import deform
from PREEMACS.mesh.mesh import Mesh, join
from PREEMACS.mesh.voxels import share_enclosed
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.simulation.artefacts import smooth_noise, with_bias, with_rician_noise
from PREEMACS.simulation.meninges import mixed
from PREEMACS.surface.channels import measure_levels, tissue_regions
from PREEMACS.surface.cortex import Hemisphere, split
from PREEMACS.surface.stored import load_anatomy, load_head

STEPS = 6
BLUR_VOXELS, WHITE_SNR, BIAS_LOG_SD = 0.4, 35, 0.08
FLUID = 0.4  # of the cortex's level


@dataclass(frozen=True)
class Variation:
    """The shares of the thickness by which each surface moves outwards, and how the result is scanned."""

    white: float = 0
    pial: float = 0
    roughness_mm: float = 0
    unmyelinated: bool = False  # white matter is then as dark as cortex in places
    voxel_mm: float = 0.5


def write_phantom(animal: OutputPaths, halves: dict[str, Hemisphere], change: Variation, case: Path) -> None:
    """Write a T1w and its true surfaces, as the judge reads them. `halves` is the cortex of `animal`."""
    rng, head = np.random.default_rng(0), load_head(animal).scan
    grid = head.empty_grid(change.voxel_mm)
    left, right = halves.values()
    cortex = np.concatenate([left.cortex, right.cortex])
    thickness_mm = np.concatenate([left.thickness_mm, right.thickness_mm])
    before = join(left.white, right.white), join(left.pial, right.pial)

    def moved(mesh: Mesh, share: float) -> Mesh:
        bumps = head.like(smooth_noise(head.shape, max(head.shape) // 4, rng)).sample(mesh.points)
        shift_mm = share * mesh.smooth(thickness_mm, 20) + change.roughness_mm * bumps * thickness_mm / 2
        return deform(mesh, lambda *_: shift_mm / STEPS, np.ones(STEPS), normal_rounds=4, mobility=cortex)

    white, pial = moved(before[0], change.white), moved(before[1], change.pial)
    for side, half in split(Hemisphere(white, pial, cortex), left.white, right.white).items():
        for name in ("white", "pial"):
            write_mesh(case / f"{side.lower()}h.{name}.surf.gii", getattr(half, name), side, name)
        write_values(case / f"{side.lower()}h.cortex.shape.gii", {"cortex": half.cortex}, side)
    image, white_level = _painted(animal, grid, before[1], white, pial, change.unmyelinated, rng)
    image = with_bias(grid.like(image).smoothed(BLUR_VOXELS * change.voxel_mm).data, BIAS_LOG_SD, rng)
    grid.like(with_rician_noise(image, white_level / WHITE_SNR, rng).astype("f4")).save(case / "T1w.nii.gz")


def _painted(
    animal: OutputPaths,
    grid: Volume,
    old_pial: Mesh,
    white: Mesh,
    pial: Mesh,
    unmyelinated: bool,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """Return even cortex and white matter among the animal's other tissues, and the level of the latter."""
    anatomy = load_anatomy(animal)
    scan, real = anatomy.brain.scan, load_head(animal).scan.resampled(grid).data
    grey, white_level, _ = measure_levels(scan.data, tissue_regions(anatomy))
    painted = anatomy.probability([Structure.CORTEX, Structure.WHITE, Structure.CSF])
    other = scan.like(1 - painted).smoothed(0.5).padded().resampled(grid).data
    in_old, in_white, in_pial = (share_enclosed(m, grid.shape, grid.affine) for m in (old_pial, white, pial))
    near_old = (4 * grid.like(in_old).smoothed(0.6).data).clip(0, 1)
    myelin = (0.35 + 0.25 * smooth_noise(grid.shape, 10, rng)).clip(0, 1) if unmyelinated else 1
    inside = grey + myelin * (mixed(white_level, real, other) - grey)
    outside, in_pial = mixed(real, FLUID * grey, near_old * (1 - other)), np.maximum(in_white, in_pial)
    return in_white * inside + (in_pial - in_white) * grey + (1 - in_pial) * outside, white_level
