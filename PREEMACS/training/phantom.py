"""A simulated animal with known surfaces, made from a template alone."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from PREEMACS.anatomy.structures import Structure
from PREEMACS.anatomy.template import Template
from PREEMACS.io.gifti import read_mesh, read_values
from PREEMACS.io.layout import SIDES
from PREEMACS.io.volume import Volume
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.mesh.voxels import enclosed
from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.training.artefacts import smooth_noise, with_bias, with_rician_noise

VOXEL_MM = 0.5
SUPERSAMPLING = 3
WARP_MM = 0.7  # so that the animal is not the template
BLUR_MM = 0.2
BIAS_LOG_SD = 0.15
NOISE_SD = 0.025
# The animal lies on its belly facing into the bore, and the header assumes a human on their back.
SPHINX = from_matvec(np.array([[-1.0, 0, 0], [0, 0, 1], [0, 1, 0]]))

# (T1w, T2w), with white matter at 1 in the first and cortex at 0.5 in the second.
FLUID, GREY, WHITE = (0.2, 1.0), (0.62, 0.5), (1.0, 0.34)
DEEP_GREY, MIXED = (0.74, 0.46), (0.88, 0.37)
INTENSITIES = {
    **dict.fromkeys(Structure, DEEP_GREY),
    **dict.fromkeys([Structure.CSF, Structure.VENTRICLE], FLUID),
    **dict.fromkeys(
        [Structure.CORTEX, Structure.HIPPOCAMPUS, Structure.AMYGDALA, Structure.CEREBELLAR_CORTEX], GREY
    ),
    **dict.fromkeys([Structure.PALLIDUM, Structure.VENTRAL_DIENCEPHALON, Structure.BRAINSTEM], MIXED),
    **dict.fromkeys([Structure.WHITE, Structure.CEREBELLAR_WHITE], WHITE),
}
BONE, MUSCLE, FAT, AIR = (0.08, 0.05), (0.55, 0.2), (1.2, 0.6), (0.0, 0.0)


@dataclass(frozen=True)
class Phantom:
    t1: Volume  # with a sphinx header
    t2: Volume
    truth: dict[str, Hemisphere]  # upright, where the pipeline should find them


def simulate_animal(template: Template, seed: int) -> Phantom:
    rng = np.random.default_rng(seed)
    grid = Volume.box(template.t1.corners_mm(), VOXEL_MM, margin_mm=7)
    warp = grid.like(WARP_MM * np.stack([smooth_noise(grid.shape, 5, rng) for _ in range(3)], -1))
    tilt = from_matvec(Rotation.from_rotvec(rng.normal(0, 0.05, 3)).as_matrix(), rng.normal(0, 1, 3))

    def in_template(points: np.ndarray) -> np.ndarray:
        return apply_affine(tilt, points + warp.sample(points))

    def in_animal(mesh: Mesh) -> Mesh:
        points = untilted = apply_affine(np.linalg.inv(tilt), mesh.points)
        for _ in range(10):  # inverts the warp
            points = untilted - warp.sample(points)
        return mesh.at(points)

    cortex = read_values(template.lobes_path) > 0
    truth = {}
    for side in SIDES:
        white, pial = (
            in_animal(read_mesh(template.surface_path(side, "41k", name))) for name in ("white", "pial")
        )
        truth[side] = Hemisphere(white, pial, cortex)
    clean = grid.like(_render(grid, in_template(grid.points_mm()), truth, template)).smoothed(BLUR_MM).data
    t1, t2 = (
        grid.like(1000 * with_rician_noise(with_bias(clean[..., n], BIAS_LOG_SD, rng), NOISE_SD, rng)).moved(
            SPHINX
        )
        for n in range(2)
    )
    return Phantom(t1, t2, truth)


def thickness_error_mm(found: dict[str, Hemisphere], truth: dict[str, Hemisphere]) -> float:
    """The mean absolute difference over the true cortex, from the nearest white vertex found."""
    errors = []
    for side, true in truth.items():
        nearest = KDTree(found[side].white.points).query(true.white.points[true.cortex])[1]
        errors.append(found[side].thickness_mm[nearest] - true.thickness_mm[true.cortex])
    return float(np.abs(np.concatenate(errors)).mean())


def _render(
    grid: Volume, in_template: np.ndarray, truth: dict[str, Hemisphere], template: Template
) -> np.ndarray:
    """Both contrasts, (x, y, z, 2): the cortex from the surfaces, and all else from the priors."""

    def painted(instead_of_folded_tissue: tuple[float, float]) -> np.ndarray:
        levels = np.array([INTENSITIES[structure] for structure in Structure], "f4")
        levels[[Structure.CSF, Structure.CORTEX, Structure.WHITE]] = instead_of_folded_tissue
        sharp = template.priors.data**3
        sharp[..., Structure.CSF] += 1e-6
        return template.t1.like(sharp @ levels / sharp.sum(-1, keepdims=True)).sample(in_template)

    in_white = _share_inside([half.white for half in truth.values()], grid)
    in_pial = np.maximum(_share_inside([half.pial for half in truth.values()], grid), in_white)
    outside = _covered(
        painted(FLUID), grid.like(template.mask.padded().sample(in_template) + in_pial[..., 0] > 0.5)
    )
    return in_white * painted(WHITE) + (in_pial - in_white) * np.array(GREY, "f4") + (1 - in_pial) * outside


def _covered(brain: np.ndarray, mask: Volume) -> np.ndarray:
    """Wrap the brain in skull, fat and muscle, which thickens towards the jaw."""
    distance_mm = mask.like(mask.signed_distance_mm()).smoothed(1.0).data
    muscle_mm = np.linspace(14, 4, mask.shape[2], dtype="f4")
    for start_mm, level in ((0.2, BONE), (2.2, MUSCLE), (muscle_mm, FAT), (muscle_mm + 1, AIR)):
        beyond = np.clip(0.5 + (distance_mm - start_mm) / VOXEL_MM, 0, 1)[..., None]
        brain = brain + beyond * (np.array(level, "f4") - brain)
    return brain


def _share_inside(meshes: list[Mesh], grid: Volume) -> np.ndarray:
    fine = grid.rescaled(VOXEL_MM / SUPERSAMPLING)
    inside = np.logical_or(*(enclosed(mesh, fine.shape, fine.affine) for mesh in meshes))
    blocks = [count for size in grid.shape for count in (size, SUPERSAMPLING)]
    return inside.reshape(blocks).mean((1, 3, 5), dtype="f4")[..., None]
