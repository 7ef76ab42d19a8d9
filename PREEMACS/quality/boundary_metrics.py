"""How sure the boundary network is of a scan, from a trial on a few cubes of its cortex."""

from collections.abc import Iterator

import numpy as np
from scipy.cluster.vq import kmeans2

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import Structure
from PREEMACS.anatomy.template import Template
from PREEMACS.networks.scales import gate_weights
from PREEMACS.surface.channels import network_input

CUBES_PER_SIDE = 4
CUBE_VOXELS, MARGIN_VOXELS = 40, 4
BANDS_MM = {"white": (-0.1, 0.7), "pial": (-0.7, -0.1)}  # where the surfaces read their distances


def boundary_metrics(anatomy: Anatomy) -> dict[str, float]:
    """Measure the network's doubt: how its two views differ, and how far its slopes depart from 1."""
    # This loads TensorFlow.
    from PREEMACS.networks.boundary_net import DISTANCES_MM, opposite_views, trained_boundary_net

    t1, mask = anatomy.brain.scan, anatomy.brain.intact
    channels, model = network_input(anatomy, with_t2=False), trained_boundary_net(gate_weights())
    white, cortex, deep, others = np.moveaxis(channels[..., -4:], -1, 0)
    cerebrum = mask & (white + cortex > 0.5) & (deep + others < 0.1)
    samples: dict[str, list[np.ndarray]] = {}
    for cube in _cubes(anatomy):
        inner = np.pad(cerebrum[cube][(slice(MARGIN_VOXELS, -MARGIN_VOXELS),) * 3], MARGIN_VOXELS)
        views = np.moveaxis(opposite_views(model, channels[cube])[..., DISTANCES_MM], -1, 0)
        for (name, (low, high)), (straight, flipped) in zip(BANDS_MM.items(), views, strict=True):
            distance_mm = (straight + flipped) / 2
            slope = np.linalg.norm(np.gradient(distance_mm, *t1.spacing_mm.tolist()), axis=0)
            band = inner & (low < distance_mm) & (distance_mm < high)
            samples.setdefault(f"{name}_doubt", []).append(abs(straight - flipped)[band])
            samples.setdefault(f"{name}_slope_error", []).append(abs(1 - slope)[band])
    joined = {name: np.concatenate(parts) for name, parts in samples.items()}
    return {name: values.mean() if values.size else np.nan for name, values in joined.items()}


def _cubes(anatomy: Anatomy) -> Iterator[tuple[slice, ...]]:
    """Yield the slices of cubes of cortex, at the same places in every brain whatever its pose."""
    in_template_mm = anatomy.in_template.data[::2, ::2, ::2]
    last = np.maximum(np.subtract(anatomy.brain.scan.shape, CUBE_VOXELS), 0)
    for centre_mm in _centres_mm(anatomy.template):
        distances = ((in_template_mm - centre_mm) ** 2).sum(-1)
        middle = 2 * np.array(np.unravel_index(distances.argmin(), distances.shape))
        corner = np.clip(middle - CUBE_VOXELS // 2, 0, last)
        yield tuple(map(slice, corner, corner + CUBE_VOXELS))


def _centres_mm(template: Template) -> np.ndarray:
    priors = template.priors
    points = priors.points_mm(priors.data[..., Structure.CORTEX] > 0.7)[::50].astype("f8")
    right = kmeans2(points[points[:, 0] > 0], CUBES_PER_SIDE, minit="++", seed=0)[0]
    return np.concatenate([right, right * [-1, 1, 1]])
