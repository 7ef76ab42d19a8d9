"""How far each voxel lies from the white and pial boundaries, as a network reads it from the scans."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from PREEMACS.anatomy.damage import beyond_rim_mm
from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import Structure
from PREEMACS.image.distances import distance_to
from PREEMACS.image.volume import Volume
from PREEMACS.surface.channels import input_reader, network_input
from PREEMACS.surface.fill import WHITE_VOXEL_MM, filled

REACH_MM = 2.0  # distances are learned up to here
SWAY_MM, CONTEXT_MM = 6.0, 14.0  # how far a change sways the network, and what it then needs to see
MIN_UNCOVERED_MM3 = 20.0
# A T2w counts for nothing within the first distance of its edge, and fully beyond the second.
T2_EDGE_MM = (2.0, 5.0)
# The middle surface lies no deeper below the pial one, or it would dip into every pocket of the white matter.
DEEPEST_MIDDLE_MM = 1.1


@dataclass(frozen=True)
class Boundaries:
    """Signed distances to the white and pial boundaries of both hemispheres, negative inside."""

    white_mm: Volume
    pial_mm: Volume
    erased: Volume | None = None  # white matter that a user has taken out
    whiteness: Volume | None = None  # the scan, from 0 in cortex to 1 in white matter
    errors_mm: Volume | None = None  # (x, y, z, boundary): the network's own estimate of its mean error
    damage_mm: Volume | None = None  # the distance from the rims of any damage
    outputs: np.ndarray | None = None  # the network's own, (x, y, z, 4)

    @property
    def white_mask(self) -> np.ndarray:
        return self.white_mm.data < WHITE_VOXEL_MM

    @property
    def middle_mm(self) -> Volume:
        return self.white_mm.like((np.minimum(self.white_mm.data, DEEPEST_MIDDLE_MM) + self.pial_mm.data) / 2)


def find_boundaries(anatomy: Anatomy, weights: Path | None = None) -> Boundaries:
    """Run the boundary network, with the installed weights unless given others. Graft any damage first."""
    from PREEMACS.networks.boundary_net import BoundaryNet  # loads TensorFlow

    network, channels = BoundaryNet.trained(weights), network_input(anatomy)
    outputs, whiteness = network.opposite_views(channels).mean(0), channels[..., 0].copy()
    del channels  # the largest array of the stage
    if (trust := _trust_in_t2(anatomy)) is not None:
        alone = network.opposite_views(network_input(anatomy, with_t2=False)).mean(0)
        outputs = alone + trust[..., None] * (outputs - alone)
    return _described(outputs, whiteness, anatomy)


def _trust_in_t2(anatomy: Anatomy) -> np.ndarray | None:
    """Return each voxel's weight for a T2w that ends in cortex. The network takes that end for a boundary."""
    t1, t2 = anatomy.brain.t1, anatomy.brain.t2
    if not (t1 and t2):
        return None
    blank = (t2.data == 0) & (t1.data > 0)
    if np.count_nonzero(blank & (anatomy.structures == Structure.CORTEX)) * t1.voxel_mm3 < MIN_UNCOVERED_MM3:
        return None
    distance_mm = distance_to(ndimage.binary_opening(blank, iterations=2), t1.spacing_mm)
    return np.interp(distance_mm, T2_EDGE_MM, (0, 1)).astype("f4")


def found_again(before: Boundaries, changed: np.ndarray, anatomy: Anatomy) -> Boundaries:
    """Run the network again around the voxels of the scans that have changed, and keep the rest."""
    from PREEMACS.networks.boundary_net import SIZE_MULTIPLE, BoundaryNet

    assert before.outputs is not None and before.whiteness
    distance_mm, step = anatomy.brain.scan.like(changed).signed_distance_mm(), SIZE_MULTIPLE
    spans = ndimage.find_objects((distance_mm < CONTEXT_MM).astype("u1"))[0]
    box = tuple(slice(own.start - own.start % step, own.stop + -own.stop % step) for own in spans)
    channels, near = input_reader(anatomy, with_t2=True)(box), distance_mm[box] < SWAY_MM
    outputs, whiteness = before.outputs.copy(), before.whiteness.data.copy()
    outputs[box][near] = BoundaryNet.trained().opposite_views(channels).mean(0)[near]
    whiteness[box][near] = channels[near, 0]
    return _described(outputs, whiteness, anatomy)


def _described(outputs: np.ndarray, whiteness: np.ndarray, anatomy: Anatomy) -> Boundaries:
    from PREEMACS.networks.boundary_net import LOG_ERRORS_MM

    grid, damage = anatomy.brain.scan, anatomy.brain.damage
    return replace(
        completed(outputs, anatomy),
        whiteness=grid.like(whiteness),
        errors_mm=grid.like(np.exp(outputs[..., LOG_ERRORS_MM])),
        damage_mm=None if damage is None else beyond_rim_mm(grid.like(damage)),
        outputs=outputs,
    )


def completed(distances: np.ndarray, anatomy: Anatomy) -> Boundaries:
    """Turn distances (x, y, z, boundary) that hold near the cortex into those of whole hemispheres."""
    white_mm, pial_mm = (_for_trilinear_sampling(distances[..., n]) for n in range(2))
    white, pial = map(anatomy.brain.scan.like, filled(white_mm, pial_mm, anatomy))
    return Boundaries(white, pial)


def _for_trilinear_sampling(field: np.ndarray) -> np.ndarray:
    """Take out the blur that interpolation will add, which would round off every fold."""
    return field - ndimage.laplace(field) / 12
