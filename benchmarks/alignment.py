"""How near `map --align` places simulated PET and fMRI, and which images of no use it refuses.

python benchmarks/alignment.py OUT
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from PREEMACS import InputError
from PREEMACS.image.volume import FWHM_PER_SIGMA, Volume
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.projection.overlay import aligned
from PREEMACS.projection.series import Series

CORTEX, WHITE, CEREBELLUM, STRIATUM = (
    (3, 42),
    (2, 41),
    (7, 8, 46, 47),
    (11, 12, 50, 51),
)  # FreeSurfer's numbers
MOVE = from_matvec(Rotation.from_rotvec([0.2, -0.1, 0.1]).as_matrix(), [40, -25, 12])


def acquired(truth: Volume, voxel_mm: float, fwhm_mm: float, noise: float) -> Volume:
    """Blur and sample an image, with noise as a share of its bright part."""
    blurred = truth.like(truth.data.astype("f4")).smoothed(fwhm_mm / FWHM_PER_SIGMA)
    grid = Volume.box(truth.cropped(truth.data > 0, 5).corners_mm(), voxel_mm)
    data = blurred.padded().sample_on(grid)
    scatter = np.random.default_rng(0).normal(size=data.shape) * noise * np.percentile(data[data > 0], 95)
    return grid.like(abs(data + scatter).astype("f4"))


def bent(image: Volume, mm: tuple[float, float, float], smoothness_mm: float) -> Volume:
    """Distort an image by a random field of the given size along each axis."""
    noise = np.random.default_rng(1).normal(size=(3, *image.shape))
    bend = ndimage.gaussian_filter(noise, (0, *smoothness_mm / image.spacing_mm), mode="wrap")
    voxels = np.indices(image.shape) + bend / bend.std() * np.reshape(mm / image.spacing_mm, (3, 1, 1, 1))
    return image.like(ndimage.map_coordinates(image.data, voxels, order=1))


def own_images(animal: OutputPaths) -> Iterator[tuple[str, Volume]]:
    """Yield images of the animal, each in the right place."""
    aseg, t2 = Volume.load(animal.path("aseg")), Volume.load(animal.path("t2"))
    cortex, white, cerebellum, striatum = (
        np.isin(aseg.data, own) for own in (CORTEX, WHITE, CEREBELLUM, STRIATUM)
    )
    brain, offsets_mm = aseg.data > 0, aseg.points_mm() - aseg.points_mm(aseg.data > 0).mean(0)
    patchy = aseg.like(np.random.default_rng(2).normal(size=aseg.shape).astype("f4")).smoothed(5).data
    uptakes = {
        "even": brain + 3 * (brain & ~white),
        "none in the cerebellum": 4 * cortex + white,
        "cortex alone": cortex,
        "rising to the front": (4 * cortex + white) * np.exp(offsets_mm[..., 1] / 25),
        "halved on one side": (4 * cortex + white + cerebellum) * (1 + (offsets_mm[..., 0] > 0)),
        "patchy": (3 * cortex + brain) * np.exp(0.4 * patchy / patchy.std()),
        "striatal": 10 * striatum + brain + 0.5 * cortex,
    }
    for name, uptake in uptakes.items():
        yield f"PET, {name}", acquired(aseg.like(uptake), 1.5, 2.5, 0.05)
    yield "PET, 5 mm wide", acquired(aseg.like(uptakes["none in the cerebellum"]), 2, 5, 0.05)
    yield "PET, noisy", acquired(aseg.like(uptakes["even"]), 1.2, 3, 0.25)
    yield "EPI", (epi := acquired(t2, 1.25, 1.25, 0.05))
    yield "EPI, 2 mm", acquired(t2, 2, 2.5, 0.03)
    yield "EPI, stripped", acquired(t2.like(t2.data * brain), 1.5, 1.5, 0)
    yield "EPI, surface coil", acquired(t2.like(t2.data * np.exp(offsets_mm[..., 2] / 25)), 1.5, 1.5, 0.02)
    yield "EPI, distorted by 1 mm", bent(epi, (0, 1, 0), 8)
    yield "EPI, 20 mm slab", epi.cropped(abs(epi.points_mm() - aseg.points_mm(brain).mean(0))[..., 2] < 10, 0)


def other_images(animal: OutputPaths) -> Iterator[tuple[str, Volume]]:
    """Yield images that cannot be aligned to the animal."""
    aseg, t2 = Volume.load(animal.path("aseg")), Volume.load(animal.path("t2"))
    stranger = bent(t2.like(t2.data[::-1]), (1, 1, 1), 6)
    yield "another brain", stranger
    yield "a mirrored EPI", acquired(t2.like(t2.data[::-1]), 1.25, 1.25, 0.05)
    yield "another brain's EPI", acquired(stranger, 1.5, 2, 0.03)
    uptake = aseg.like((3.0 * np.isin(aseg.data, CORTEX) + (aseg.data > 0))[::-1])
    yield "another brain's PET", acquired(bent(uptake, (1, 1, 1), 6), 1.5, 2.5, 0.05)
    noise = aseg.like(np.random.default_rng(3).normal(size=aseg.shape).astype("f4")).smoothed(2).data
    yield "smooth noise", acquired(aseg.like(abs(noise)), 1.5, 1, 0)
    yield "masked noise", acquired(aseg.like(abs(noise) * (aseg.data > 0)), 1.5, 1, 0)
    radii_mm = np.linalg.norm(
        (aseg.points_mm() - aseg.points_mm(aseg.data > 0).mean(0)) / [1, 1.3, 0.8], axis=-1
    )
    yield "an egg", acquired(aseg.like(radii_mm < 27), 1.5, 3, 0.03)
    yield "twice the size", acquired(t2, 1.25, 1.25, 0.05).moved(np.diag([2, 2, 2, 1]))


def error_mm(animal: OutputPaths, image: Volume, folder: Path) -> float:
    """Move an image by 14 degrees and 49 mm, align it, and return the mean error in the brain."""
    image.moved(MOVE).save(folder / "image.nii")
    brain, found = Volume.load(animal.path("mask")), aligned(Series.read(folder / "image.nii"), None, animal)
    points_mm = brain.points_mm(brain.data > 0)
    return float(
        np.linalg.norm(apply_affine(found, points_mm) - apply_affine(MOVE, points_mm), axis=1).mean()
    )


if __name__ == "__main__":
    from cases import print_row, run_case  # which needs the public scans, unlike the tests that use this file

    inb = run_case(Path(sys.argv[1]), "inb")
    with TemporaryDirectory() as scratch:
        for name, volume in (*own_images(inb), *other_images(inb)):
            try:
                print_row(name, {"error_mm": error_mm(inb, volume, Path(scratch))})
            except InputError as refusal:
                print(name, refusal)
