"""How far each voxel lies from the white and pial boundaries, as a network reads it from the scans."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import HINDBRAIN, LIMBIC, UNDER_WHITE_SURFACE, Structure
from PREEMACS.anatomy.template import Template
from PREEMACS.io.volume import Volume
from PREEMACS.surface.fill import WHITE_VOXEL_MM, filled

REACH_MM = 2.0  # distances are learned up to here
DEEPEST_MIDDLE_MM = 1.1  # below the pial surface, or it would dip into every pocket of the white matter
ATLAS_GROUPS = ([Structure.WHITE], [Structure.CORTEX], UNDER_WHITE_SURFACE, (*HINDBRAIN, *LIMBIC))
ATLAS_SIGMA_MM = 0.5


@dataclass(frozen=True)
class Boundaries:
    """Signed distances, negative inside. Both hemispheres count as one solid."""

    white_mm: Volume
    pial_mm: Volume

    @property
    def white_mask(self) -> np.ndarray:
        return self.white_mm.data < WHITE_VOXEL_MM

    @property
    def middle_mm(self) -> Volume:
        return self.white_mm.like((np.minimum(self.white_mm.data, DEEPEST_MIDDLE_MM) + self.pial_mm.data) / 2)


def find_boundaries(anatomy: Anatomy) -> Boundaries:
    from PREEMACS.networks.boundary_net import predict_distances  # TensorFlow loads only when needed

    t1, t2 = anatomy.brain.t1, anatomy.brain.t2
    scans = scan_channels(t1.data, *tissue_levels(anatomy), _over_grey(t2, anatomy))
    atlas = atlas_channels(anatomy.template, anatomy.in_template.data)
    distances = predict_distances(np.concatenate([scans, atlas], -1))
    white_mm, pial_mm = (_for_trilinear_sampling(distances[..., n]) for n in range(2))
    return Boundaries(*map(t1.like, filled(white_mm, pial_mm, anatomy)))


def _over_grey(t2: Volume | None, anatomy: Anatomy) -> np.ndarray:
    """Zero where there is no T2w, but not in the specks of no signal that bone and air leave."""
    if not t2 or not (cortex := t2.data[(anatomy.structures == Structure.CORTEX) & (t2.data > 0)]).size:
        return np.zeros(anatomy.brain.t1.shape, "f4")
    return np.maximum(t2.data / np.median(cortex), 1e-3 * ndimage.binary_closing(t2.data > 0, iterations=2))


def _for_trilinear_sampling(field: np.ndarray) -> np.ndarray:
    """Take out the blur that interpolation will add, which would round off every fold."""
    return field - ndimage.laplace(field) / 12


def tissue_levels(anatomy: Anatomy) -> tuple[float, float]:
    """The usual T1w intensity of cortex and of white matter."""
    t1, structures = anatomy.brain.t1.data, anatomy.structures
    return float(np.median(t1[structures == Structure.CORTEX])), float(
        np.median(t1[structures == Structure.WHITE])
    )


def atlas_channels(template: Template, in_template_mm: np.ndarray) -> np.ndarray:
    priors = template.priors
    groups = np.stack([priors.data[..., list(group)].sum(-1) for group in ATLAS_GROUPS], -1)
    return priors.like(groups).smoothed(ATLAS_SIGMA_MM).sample(in_template_mm)


def scan_channels(t1: np.ndarray, grey: float, white: float, t2_over_grey: np.ndarray) -> np.ndarray:
    """The T2w is zero where there is none."""
    covered = t2_over_grey > 0
    channels = [(t1 - grey) / (white - grey), 2 * (t1 / grey - 1), 2 * (t2_over_grey - covered), covered]
    return np.stack(channels, -1, dtype="f4").clip(-4, 4)
