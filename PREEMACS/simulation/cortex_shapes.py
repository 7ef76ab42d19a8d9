"""Variations on a training brain's cortex, as the voxel maps from which scans are painted."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation
from scipy.special import ndtri

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import HINDBRAIN, LIMBIC, UNDER_WHITE_SURFACE, Structure
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.deform import deform
from PREEMACS.mesh.mesh import Mesh, join
from PREEMACS.mesh.voxels import enclosed, share_enclosed, signed_distances
from PREEMACS.networks.scales import VOXEL_MM
from PREEMACS.simulation.artefacts import smooth_noise
from PREEMACS.simulation.meninges import hull_distance_mm
from PREEMACS.simulation.warp import Warp, random_shifts
from PREEMACS.surface.boundaries import REACH_MM
from PREEMACS.surface.channels import atlas_channels, measure_levels, tissue_regions
from PREEMACS.surface.cortex import Hemisphere, split
from PREEMACS.surface.fins import MIN_BLADE_MM

MISREGISTRATION_MM = 0.45  # a new animal fits the atlas less well than the brains that made it
STEPS = 5


class Map(IntEnum):
    """The channels of a shape. Tones are 0 for no signal, 1 for grey and 2 for white matter."""

    WHITE_MM = 0  # signed distances, negative inside
    PIAL_MM = 1
    HULL_MM = 2
    IN_WHITE = 3  # shares of each voxel
    IN_PIAL = 4
    VENTRICLE = 5
    OTHER_TISSUE = 6  # brain outside the pial surface
    AWAY = 7  # far enough from both surfaces for the real scan to show
    WALL = 8  # the nearest white vertex is not cortex
    TONE = 9  # the real scan's tone
    CORTEX_TONE = 10  # its local mean in the cortex, which follows myelin
    ATLAS = 11  # the first of the atlas's channels


@dataclass(frozen=True)
class VariedBrain:
    grid: Volume
    maps: np.ndarray  # (x, y, z, Map)
    in_template_mm: np.ndarray
    halves: dict[str, Hemisphere]


def vary_shape(anatomy: Anatomy, halves: dict[str, Hemisphere], rng: np.random.Generator) -> VariedBrain:
    """Return this brain under a random pose, size and thickness."""
    left, right = halves.values()
    white, pial = join(left.white, right.white), join(left.pial, right.pial)
    cortex = np.concatenate([left.cortex, right.cortex])
    grid, warp = _random_warp(anatomy.brain.scan.points_mm(anatomy.brain.mask), rng)
    source = warp.to_source(grid.points_mm())
    white, pial = warp.from_source(white), warp.from_source(pial)

    def moved(data: np.ndarray) -> np.ndarray:
        return anatomy.brain.scan.like(data).padded().sample(source)

    in_white, in_pial = (enclosed(mesh, grid.shape, grid.affine) for mesh in (white, pial))
    away = ndimage.binary_erosion(in_white, iterations=2) | ~ndimage.binary_dilation(in_pial, iterations=2)
    deep, hindbrain = moved(anatomy.probability(UNDER_WHITE_SURFACE)), moved(anatomy.probability(HINDBRAIN))
    white, pial = _with_new_thickness(white, pial, cortex, grid, rng)
    white_mm, nearest = signed_distances(white, grid.shape, grid.affine, REACH_MM)
    wall = ~cortex[nearest] & (nearest >= 0)
    in_template = anatomy.in_template.sample(source)
    parts = [in_pial & (in_template[..., 0] < 0), in_pial & (in_template[..., 0] >= 0), hindbrain > 0.5]
    folded = moved(anatomy.probability([Structure.CORTEX, Structure.WHITE]))
    grey_level, white_level, _ = measure_levels(anatomy.brain.scan.data, tissue_regions(anatomy))
    cortex_level = anatomy.brain.scan.local_mean(anatomy.probability([Structure.CORTEX]) ** 4, 2.0)
    maps = {
        Map.WHITE_MM: white_mm,
        Map.PIAL_MM: signed_distances(pial, grid.shape, grid.affine, REACH_MM)[0],
        Map.HULL_MM: hull_distance_mm(map(grid.like, parts)),
        Map.IN_WHITE: share_enclosed(white, grid.shape, grid.affine),
        Map.IN_PIAL: share_enclosed(pial, grid.shape, grid.affine),
        Map.VENTRICLE: moved(anatomy.probability([Structure.VENTRICLE])),
        Map.OTHER_TISSUE: deep + hindbrain + moved(anatomy.probability(LIMBIC)) + wall * folded,
        Map.AWAY: np.maximum(grid.like(away).smoothed(0.3).data, np.maximum(deep, wall)),
        Map.WALL: wall,
        Map.TONE: _tones(moved(anatomy.brain.scan.data), grey_level, white_level),
        Map.CORTEX_TONE: 1 + (moved(cortex_level) - grey_level) / (white_level - grey_level),
    }
    misplaced = in_template + random_shifts(grid, MISREGISTRATION_MM, 12, rng)
    atlas = atlas_channels(anatomy.template).sample(misplaced)
    stacked = np.concatenate([np.stack([maps[name] for name in sorted(maps)], -1), atlas], -1, dtype="f2")
    truth = split(Hemisphere(white, pial, cortex), left.white, right.white)
    return VariedBrain(grid, stacked, in_template, truth)


def _tones(image: np.ndarray, grey: float, white: float) -> np.ndarray:
    return np.interp(image, [0, grey, grey + 5 * (white - grey)], [0, 1, 6])


def _random_warp(brain_mm: np.ndarray, rng: np.random.Generator) -> tuple[Volume, Warp]:
    turn = Rotation.from_rotvec(rng.normal(0, 0.15, 3)).as_matrix()
    matrix = from_matvec(turn / np.exp(rng.uniform(-0.12, 0.14) + rng.normal(0, 0.04, 3)), rng.random(3))
    grid = Volume.box(apply_affine(np.linalg.inv(matrix), brain_mm), VOXEL_MM, margin_mm=3.5)
    shifts = random_shifts(grid, 0.6, 6, rng) + random_shifts(grid, rng.uniform(0.05, 0.2), 22, rng)
    return grid, Warp(grid.like(shifts), matrix)


def _with_new_thickness(
    white: Mesh, pial: Mesh, cortex: np.ndarray, grid: Volume, rng: np.random.Generator
) -> tuple[Mesh, Mesh]:
    """Move each surface on its own, so that a network must find both in the image.

    Cortex ranges from under half as thick to a third thicker, and sulci from shut to wide open.
    """

    def noise(knots: int) -> np.ndarray:
        return grid.like(smooth_noise(grid.shape, knots, rng)).sample(white.points)

    def shifted(mesh: Mesh, shift_mm: np.ndarray) -> Mesh:
        return deform(mesh, lambda *_: shift_mm / STEPS, np.ones(STEPS), normal_rounds=4, mobility=cortex)

    thickness_mm = white.distance_to(pial.points)
    roughness = np.exp(0.5 * noise(4))
    white_mm = 0.03 + 0.14 * noise(5) + roughness * (0.08 * noise(12) + 0.05 * noise(36))
    white_mm += 0.3 * (noise(9) - 1).clip(0)  # as in atrophy
    pial_mm = -0.07 + 0.17 * noise(5) + roughness * (0.12 * noise(12) + 0.05 * noise(30))
    # A blade of no width cannot be seen, and would teach the network to invent fins.
    least_mm = np.maximum((MIN_BLADE_MM - _blade_width_mm(white, grid)) / 2, -0.3)
    white_mm = np.maximum(np.minimum(white_mm, 0.35 * thickness_mm), least_mm)
    return shifted(white, white_mm), shifted(pial, np.clip(pial_mm, -0.3 * thickness_mm, 0.35))


def _blade_width_mm(white: Mesh, grid: Volume) -> np.ndarray:
    """Estimate the white matter's width at each vertex, up to about 1.5 mm, from how much of it lies near."""
    sigma_mm = 0.5
    near = grid.like(share_enclosed(white, grid.shape, grid.affine)).smoothed(sigma_mm).sample(white.points)
    return white.smooth(sigma_mm * ndtri(0.5 + near.clip(0, 0.499)), 2)
