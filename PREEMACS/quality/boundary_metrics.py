"""How sure the boundary network is of a scan, from a trial on a few cubes of its cortex."""

from collections.abc import Iterator

import numpy as np
from scipy.cluster.vq import kmeans2

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import Structure
from PREEMACS.anatomy.template import Template
from PREEMACS.surface.channels import input_reader

CUBES_PER_SIDE = 4
CUBE_VOXELS, MARGIN_VOXELS = 40, 4
BANDS_MM = {"white": (-0.1, 0.7), "pial": (-0.7, -0.1)}  # where the surfaces read their distances


def stated_errors(anatomy: Anatomy) -> dict[str, float]:
    """Return the mean error in mm that the network which draws the surfaces expects of each boundary."""
    samples: dict[str, list[np.ndarray]] = {}
    for name, errors_mm in _trials(anatomy):
        samples.setdefault(f"{name}_error", []).append(errors_mm)
    joined = {name: np.concatenate(parts) for name, parts in samples.items()}
    return {name: values.mean() if values.size else np.nan for name, values in joined.items()}


def _trials(anatomy: Anatomy) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each boundary of each cube: its name, and the errors in mm that are stated within its band."""
    from PREEMACS.networks.boundary_net import DISTANCES_MM, LOG_ERRORS_MM, BoundaryNet  # loads TensorFlow

    channels, model = input_reader(anatomy, with_t2=not anatomy.brain.t1), BoundaryNet.trained()
    intact = anatomy.brain.intact
    for cube in _cubes(anatomy):
        white, cortex, deep, others = np.moveaxis((own := channels(cube))[..., -4:], -1, 0)
        cerebrum = intact[cube] & (white + cortex > 0.5) & (deep + others < 0.1)
        inner = np.pad(cerebrum[(slice(MARGIN_VOXELS, -MARGIN_VOXELS),) * 3], MARGIN_VOXELS)
        outputs = np.moveaxis(model.opposite_views(own), -1, 0)
        for (name, (low, high)), views_mm, log_errors_mm in zip(
            BANDS_MM.items(), outputs[DISTANCES_MM], outputs[LOG_ERRORS_MM], strict=True
        ):
            distance_mm = views_mm.mean(0)
            band = inner & (low < distance_mm) & (distance_mm < high)
            yield name, np.exp(log_errors_mm.mean(0)[band])


def _cubes(anatomy: Anatomy) -> Iterator[tuple[slice, ...]]:
    """Yield the slices of cubes of cortex, at the same places in every brain whatever its pose."""
    in_template_mm = np.moveaxis(anatomy.in_template.data[::2, ::2, ::2], -1, 0).astype("f8", order="C")
    last = np.maximum(np.subtract(anatomy.brain.scan.shape, CUBE_VOXELS), 0)
    for centre_mm in _centres_mm(anatomy.template):
        distances = ((in_template_mm - centre_mm[:, None, None, None]) ** 2).sum(0)
        middle = 2 * np.array(np.unravel_index(distances.argmin(), distances.shape))
        corner = np.clip(middle - CUBE_VOXELS // 2, 0, last)
        yield tuple(map(slice, corner, corner + CUBE_VOXELS))


def _centres_mm(template: Template) -> np.ndarray:
    cortex = template.prior([Structure.CORTEX])
    points = cortex.points_mm(cortex.data > 0.7)[::50]
    right = kmeans2(points[points[:, 0] > 0], CUBES_PER_SIDE, minit="++", seed=0)[0]
    return np.concatenate([right, right * [-1, 1, 1]])
