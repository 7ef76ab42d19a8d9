"""How far each voxel lies from the white and pial boundaries, as a network reads it from the scans."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.io.volume import Volume
from PREEMACS.surface.channels import network_input
from PREEMACS.surface.fill import WHITE_VOXEL_MM, filled

REACH_MM = 2.0  # distances are learned up to here
DEEPEST_MIDDLE_MM = 1.1  # below the pial surface, or it would dip into every pocket of the white matter


@dataclass(frozen=True)
class Boundaries:
    """Signed distances to the white and pial boundaries of both hemispheres, negative inside."""

    white_mm: Volume
    pial_mm: Volume
    erased: Volume | None = None  # white matter that a user has taken out
    whiteness: Volume | None = None  # the scan, from 0 in cortex to 1 in white matter

    @property
    def white_mask(self) -> np.ndarray:
        return self.white_mm.data < WHITE_VOXEL_MM

    @property
    def middle_mm(self) -> Volume:
        return self.white_mm.like((np.minimum(self.white_mm.data, DEEPEST_MIDDLE_MM) + self.pial_mm.data) / 2)


def find_boundaries(anatomy: Anatomy, weights: Path | None = None) -> Boundaries:
    """Run the boundary network, with the installed weights unless others are given."""
    from PREEMACS.networks.boundary_net import opposite_views, trained_boundary_net  # loads TensorFlow

    channels = network_input(anatomy)
    found = completed(opposite_views(trained_boundary_net(weights), channels).mean(0), anatomy)
    return replace(found, whiteness=anatomy.brain.scan.like(channels[..., 0].copy()))


def completed(distances: np.ndarray, anatomy: Anatomy) -> Boundaries:
    """Turn distances (x, y, z, boundary) that hold near the cortex into those of whole hemispheres."""
    white_mm, pial_mm = (_for_trilinear_sampling(distances[..., n]) for n in range(2))
    return Boundaries(*map(anatomy.brain.scan.like, filled(white_mm, pial_mm, anatomy)))


def _for_trilinear_sampling(field: np.ndarray) -> np.ndarray:
    """Take out the blur that interpolation will add, which would round off every fold."""
    return field - ndimage.laplace(field) / 12
