"""The white surface: fill, spherical topology, then placement to a fraction of a voxel."""

import numpy as np
from scipy import ndimage

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import HINDBRAIN, LIMBIC, UNDER_WHITE_SURFACE, Structure
from PREEMACS.errors import PreemacsError
from PREEMACS.io.volume import Volume, largest_component
from PREEMACS.mesh.collisions import untangled
from PREEMACS.mesh.deform import deform
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.mesh.pruning import pruned
from PREEMACS.mesh.topology import spherical_solid
from PREEMACS.mesh.voxels import outline, simplified
from PREEMACS.surface.intensity import Levels, sharpened

TOPOLOGY_VOXEL_MM = 0.35  # occipital blades are thinner than the scan's voxels
VERTEX_AREA_MM2 = 0.21  # edges of about 0.5 mm
MIDLINE_GAP_MM = 0.2  # each side, so that the two cuts through the corpus callosum never touch
MIN_COVER_MM = 1.05  # from a voxel of fluid, so about 0.8 mm of cortex
BRIGHTEST_WHITE = 2.0  # where local grey is 0 and local white is 1
BLADE_GAIN = 1.4
MAX_BLADE_BOOST = 1.5  # or the myelinated middle of V1 passes for a blade
MIN_SUPPORT = 0.2
SHARPENING = 0.4
STEPS_MM = np.geomspace(0.15, 0.06, 20)


def filled_white_fraction(anatomy: Anatomy, levels: Levels) -> Volume:
    """The share of each voxel under the white surface: white matter, deep nuclei and ventricles."""
    t1 = anatomy.brain.t1
    white = (t1.data - levels.grey) / (levels.white - levels.grey)
    # Vessels, dura and fat can be as bright as white matter. But they lie where the atlas has
    # none nearby, or have no cortex over them, or are brighter still.
    plausible = t1.like(_atlas_white(anatomy)).smoothed(0.7).data
    glare = t1.like(white > BRIGHTEST_WHITE).smoothed(0.6).data
    covered = np.maximum(np.minimum(_under_cortex(anatomy, levels), 2 - 20 * glare), (plausible - 0.3) / 0.2)
    excluded = anatomy.probability([*HINDBRAIN, *LIMBIC, Structure.CSF]) + ~anatomy.brain.mask
    ceiling = np.min([1.2 - 1.2 * excluded, plausible / 0.05, covered], axis=0).clip(0)
    deep = t1.like(anatomy.probability(UNDER_WHITE_SURFACE)).smoothed(0.25).data
    fraction = np.clip(white, -0.3, ceiling)
    fraction = np.maximum(fraction, np.minimum(np.maximum(fraction, 0) + 1.3 * deep, 1) - (deep < 0.02))
    return t1.like(np.where(plausible > 0.93, np.maximum(fraction, 1), fraction).astype("f4"))


def _atlas_white(anatomy: Anatomy) -> np.ndarray:
    """The prior of all that is filled, with the thin blades that only the average image shows."""
    template = anatomy.template
    priors, average = template.priors.data, template.t1.data
    grey, white = (np.median(average[priors[..., s] > 0.9]) for s in (Structure.CORTEX, Structure.WHITE))
    blades = np.clip((average - grey) / (white - grey) - 0.25, 0, 1) * (priors[..., Structure.CORTEX] > 0.8)
    filled = priors[..., [Structure.WHITE, *UNDER_WHITE_SURFACE]].sum(-1)
    return template.t1.like(np.maximum(filled, blades)).sample(anatomy.in_template.data)


def _under_cortex(anatomy: Anatomy, levels: Levels) -> np.ndarray:
    """Above one half in the body of the brain, deeper than the thinnest cortex."""
    t1, mask = anatomy.brain.t1, anatomy.brain.mask
    tissue = t1.smoothed(0.3).data > (levels.outer_grey + levels.fluid) / 2
    tissue &= ndimage.binary_erosion(mask, np.ones((3, 3, 3)))
    core = largest_component(ndimage.distance_transform_edt(tissue, t1.spacing_mm) > MIN_COVER_MM)
    return 2 * t1.like(core).smoothed(0.35).data


def beyond_midline(anatomy: Anatomy, side: str) -> Volume:
    """One half at the cut between the hemispheres, and more on the given side."""
    lateral_mm = anatomy.in_template.data[..., 0] * (1 if side == "R" else -1)
    return anatomy.brain.t1.like(0.5 + lateral_mm - MIDLINE_GAP_MM)


def initial_white_surface(fraction: Volume, side: Volume) -> Mesh:
    """A closed mesh with the topology of a sphere, within a voxel of the boundary."""
    blades = fraction.data + BLADE_GAIN * (fraction.data - fraction.smoothed(0.5).data)
    blades = ndimage.gaussian_filter(
        np.maximum(np.minimum(blades, MAX_BLADE_BOOST * fraction.data), fraction.data), 0.4
    )
    # A blade has much more white around it than a thread of noise or a vessel has.
    support = fraction.like(blades > 0.5).smoothed(0.8).data / (2 * MIN_SUPPORT)
    own = fraction.like(np.minimum(np.minimum(blades, support), side.data).clip(0, 1))
    if not (own.data > 0.9).any():
        raise PreemacsError("No white matter was found in one hemisphere: check the scan and its mask.")
    own = own.cropped(own.data > 0.5, margin_mm=1)
    fine = own.resampled(own.rescaled(TOPOLOGY_VOXEL_MM), order=3)
    solid = spherical_solid(fine.data.clip(0, 1))
    return pruned(simplified(outline(solid, fine.affine), VERTEX_AREA_MM2))


def place_white_surface(mesh: Mesh, fraction: Volume, lateral: Volume, is_right: np.ndarray) -> Mesh:
    """Move both hemispheres, joined in `mesh`, to where half of the tissue is white."""

    def drive(points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        inside = sharpened(fraction, points, normals, SHARPENING)
        own_side = np.where(is_right, 1, -1) * lateral.sample(points) - MIDLINE_GAP_MM
        return 4 * np.minimum(inside - 0.5, own_side)

    return deform(untangled(mesh), drive, STEPS_MM, normal_rounds=2)
