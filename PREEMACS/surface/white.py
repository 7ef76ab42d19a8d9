"""The white surface: fill, spherical topology, then placement to a fraction of a voxel."""

import numpy as np
from scipy import ndimage

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import HINDBRAIN, LIMBIC, UNDER_WHITE_SURFACE, Structure
from PREEMACS.io.volume import Volume
from PREEMACS.mesh.collisions import untangled
from PREEMACS.mesh.deform import deform
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.mesh.topology import spherical_solid
from PREEMACS.mesh.voxels import outline, simplified
from PREEMACS.surface.intensity import Levels, sharpened

TOPOLOGY_VOXEL_MM = 0.35  # occipital blades are thinner than the scan's voxels
VERTEX_AREA_MM2 = 0.21  # edges of about 0.5 mm
MIDLINE_GAP_MM = 0.2  # each side, so that the two cuts through the corpus callosum never touch
BLADE_GAIN = 1.0
MIN_SUPPORT = 0.17
SHARPENING = 0.2
STEPS_MM = np.geomspace(0.15, 0.06, 20)


def filled_white_fraction(anatomy: Anatomy, levels: Levels) -> Volume:
    """The share of each voxel under the white surface: white matter, deep nuclei and ventricles."""
    t1 = anatomy.brain.t1
    white = np.clip((t1.data - levels.grey) / (levels.white - levels.grey), -0.3, 1.2)
    # Vessels, dura and fat can be as bright as white matter. But they lie where the atlas has
    # none nearby, or closer to the fluid than any cortex is thin.
    plausible = t1.like(anatomy.prior([Structure.WHITE, *UNDER_WHITE_SURFACE])).smoothed(0.7).data
    fluid = anatomy.probability([Structure.CSF]) + ~anatomy.brain.mask
    superficial = t1.like(fluid).smoothed(0.5).data * np.clip((0.5 - plausible) / 0.2, 0, 1)
    excluded = np.maximum(anatomy.probability([*HINDBRAIN, *LIMBIC]) + fluid, 4 * superficial)
    ceiling = np.minimum(1.2 - 1.2 * excluded, plausible / 0.04).clip(0)
    deep = t1.like(anatomy.probability(UNDER_WHITE_SURFACE)).smoothed(0.25).data
    fraction = np.minimum(white, ceiling)
    fraction = np.maximum(fraction, np.minimum(np.maximum(fraction, 0) + 1.3 * deep, 1) - (deep < 0.02))
    return t1.like(np.where(plausible > 0.93, np.maximum(fraction, 1), fraction).astype("f4"))


def beyond_midline(anatomy: Anatomy, side: str) -> Volume:
    """One half at the cut between the hemispheres, and more on the given side."""
    lateral_mm = anatomy.in_template.data[..., 0] * (1 if side == "R" else -1)
    return anatomy.brain.t1.like(0.5 + lateral_mm - MIDLINE_GAP_MM)


def initial_white_surface(fraction: Volume, side: Volume) -> Mesh:
    """A closed mesh with the topology of a sphere, within a voxel of the boundary."""
    blades = fraction.data + BLADE_GAIN * (fraction.data - fraction.smoothed(0.5).data)
    blades = ndimage.gaussian_filter(np.maximum(blades, fraction.data), 0.4)
    # A blade has much more white around it than a thread of noise or a vessel has.
    support = fraction.like(blades > 0.5).smoothed(0.8).data / (2 * MIN_SUPPORT)
    own = fraction.like(np.minimum(np.minimum(blades, support), side.data).clip(0, 1))
    own = own.cropped(own.data > 0.5, margin_mm=1)
    fine = own.resampled(own.rescaled(TOPOLOGY_VOXEL_MM), order=3)
    solid = spherical_solid(fine.data.clip(0, 1))
    return simplified(outline(solid, fine.affine), VERTEX_AREA_MM2)


def place_white_surface(mesh: Mesh, fraction: Volume, lateral: Volume, is_right: np.ndarray) -> Mesh:
    """Move both hemispheres, joined in `mesh`, to where half of the tissue is white."""

    def drive(points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        inside = sharpened(fraction, points, normals, SHARPENING)
        own_side = np.where(is_right, 1, -1) * lateral.sample(points) - MIDLINE_GAP_MM
        return 4 * np.minimum(inside - 0.5, own_side)

    return deform(untangled(mesh), drive, STEPS_MM, normal_rounds=2)
