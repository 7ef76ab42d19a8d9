"""A simulated animal with known surfaces, made from a template alone."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import from_matvec
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from PREEMACS.anatomy.structures import Structure
from PREEMACS.anatomy.template import Template
from PREEMACS.anatomy.tissue_model import FOLDED
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.mesh import Mesh, join
from PREEMACS.mesh.voxels import share_enclosed, signed_distances
from PREEMACS.networks.scales import VOXEL_MM
from PREEMACS.outputs.layout import SIDES
from PREEMACS.preprocessing.header_fixes import SPHINX
from PREEMACS.simulation.artefacts import smooth_noise, with_bias, with_rician_noise
from PREEMACS.simulation.meninges import hull_distance_mm, mixed, share_beyond, vessel_share
from PREEMACS.simulation.warp import Warp, random_shifts
from PREEMACS.surface.cortex import Hemisphere

WARP_MM = 0.7  # so that the animal is not the template
BLUR_MM = 0.2
BIAS_LOG_SD = 0.15
NOISE_SD = 0.025
PATCH_CENTRE_MM, PATCH_RADII_MM = (-16.0, 30.0, 22.0), (7.0, 10.0)  # the thinning fades between the two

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
DURA, VESSEL = (0.6, 0.15), (0.8, 0.08)  # much like cortex in the T1w
DURA_MM, VESSEL_RADIUS_MM, VESSEL_SPACING_MM = 0.6, 0.3, 12.0
BONE, MUSCLE, FAT, AIR = (0.08, 0.05), (0.55, 0.2), (1.2, 0.6), (0.0, 0.0)


@dataclass(frozen=True)
class Phantom:
    t1: Volume  # with a sphinx header
    t2: Volume
    truth: dict[str, Hemisphere]  # upright, where the pipeline should find them


def simulate_animal(template: Template, seed: int, thinning_mm: float = 0.0) -> Phantom:
    """Simulate a head, whose cortex is thinner by `thinning_mm` in a patch of the left frontal lobe."""
    rng = np.random.default_rng(seed)
    grid = Volume.box(template.t1.corners_mm(), VOXEL_MM, margin_mm=7)
    shifts = grid.like(random_shifts(grid, WARP_MM, 5, rng))
    turn = Rotation.from_rotvec(rng.normal(0, 0.05, 3)).as_matrix()
    warp = Warp(shifts, from_matvec(turn, rng.normal(0, 1, 3)))
    cortex = read_values(template.lobes_path) > 0
    truth = {}
    for side in SIDES:
        white, pial = (read_mesh(template.surface_path(side, "41k", name)) for name in ("white", "pial"))
        pial = _thinned(white, pial, thinning_mm * (side == "L"))
        truth[side] = Hemisphere(warp.from_source(white), warp.from_source(pial), cortex)
    clean = grid.like(_render(grid, warp.to_source(grid.points_mm()), truth, template, rng)).smoothed(BLUR_MM)
    biased = (with_bias(clean.data[..., n], BIAS_LOG_SD, rng) for n in range(2))
    t1, t2 = (grid.like(1000 * with_rician_noise(image, NOISE_SD, rng)).moved(SPHINX) for image in biased)
    return Phantom(t1, t2, truth)


def _thinned(white: Mesh, pial: Mesh, thinning_mm: float) -> Mesh:
    columns, distances_mm = pial.points - white.points, np.linalg.norm(white.points - PATCH_CENTRE_MM, axis=1)
    lost_mm = thinning_mm * np.interp(distances_mm, PATCH_RADII_MM, [1, 0])
    return pial.at(pial.points - columns * (lost_mm / np.linalg.norm(columns, axis=1).clip(1))[:, None])


def thickness_error_mm(found: dict[str, Hemisphere], truth: dict[str, Hemisphere]) -> float:
    """Return the mean absolute error of thickness at the vertex nearest each true one, but for damage."""
    errors = []
    for side, true in truth.items():
        nearest = KDTree(found[side].white.points).query(true.white.points[true.cortex])[1]
        error_mm = found[side].thickness_mm[nearest] - true.thickness_mm[true.cortex]
        errors.append(error_mm[~found[side].lost[nearest]])
    return float(np.abs(np.concatenate(errors)).mean())


def _render(
    grid: Volume,
    in_template: np.ndarray,
    truth: dict[str, Hemisphere],
    template: Template,
    rng: np.random.Generator,
) -> np.ndarray:
    """Paint both contrasts, (x, y, z, 2): the cortex from the surfaces, and all else from the priors."""

    def painted(instead_of_folded_tissue: tuple[float, float]) -> np.ndarray:
        levels = np.array([INTENSITIES[structure] for structure in Structure], "f4")
        levels[FOLDED] = instead_of_folded_tissue
        sharp = template.priors.data**3
        sharp[..., Structure.CSF] += 1e-6
        return template.t1.like(sharp @ levels / sharp.sum(-1, keepdims=True)).sample(in_template)

    white, pial = (join(*(getattr(half, name) for half in truth.values())) for name in ("white", "pial"))
    in_white = share_enclosed(white, grid.shape, grid.affine)[..., None]
    in_pial = np.maximum(share_enclosed(pial, grid.shape, grid.affine)[..., None], in_white)
    others = [structure for structure in Structure if structure not in FOLDED]
    other_tissue = template.t1.like(template.priors.data[..., others].sum(-1))
    not_cortex = other_tissue.padded().sample(in_template) > 0.5
    brain = (in_pial[..., 0] > 0.5) | not_cortex
    height_mm = hull_distance_mm([grid.like(brain)])
    outside = with_head_layers(painted(FLUID), height_mm, rng)
    image = in_white * painted(WHITE) + (in_pial - in_white) * np.array(GREY, "f4") + (1 - in_pial) * outside
    pial_mm = signed_distances(pial, grid.shape, grid.affine, reach_mm=1.0)[0]
    vessels = vessel_share(pial_mm, VESSEL_RADIUS_MM, VESSEL_SPACING_MM, rng) * ~not_cortex
    return mixed(image, np.array(VESSEL, "f4"), vessels[..., None])


def with_head_layers(brain: np.ndarray, height_mm: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Wrap a T1w and perhaps a T2w in dura, skull, muscle and fat. Half of the dura lies on the cortex."""
    gap_mm = (0.4 * smooth_noise(height_mm.shape, 8, rng)).clip(0)
    muscle_mm = np.linspace(14, 4.5, height_mm.shape[2], dtype="f4")
    layers = ((gap_mm, DURA), (gap_mm + DURA_MM, BONE), (3.0, MUSCLE), (muscle_mm, FAT), (muscle_mm + 1, AIR))
    for start_mm, level in layers:
        share = share_beyond(height_mm, start_mm)[..., None]
        brain = mixed(brain, np.array(level[: brain.shape[-1]], "f4"), share)
    return brain
