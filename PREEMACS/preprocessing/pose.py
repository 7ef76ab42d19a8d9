"""The brain's pose, found from the image because headers so often get it wrong."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation
from threadpoolctl import threadpool_limits

from PREEMACS.anatomy.template import Template
from PREEMACS.image.volume import Volume

QUARTER_TURNS = Rotation.create_group("O").as_matrix().round()
SEARCH_VOXEL_MM = 1.0
SAMPLE_STRIDE = 2
REFINED_CANDIDATES = 5
SURE_LIKENESS = 0.45  # a wrong pose does not reach this
# One unit of each parameter moves the cortex by about a millimetre.
RADIANS_PER_UNIT = LOG_STRETCH_PER_UNIT = 0.04


@dataclass(frozen=True)
class Pose:
    from_template: np.ndarray  # 4x4, template mm to the scan's mm
    likeness: float  # correlation with the template's inner detail: negative for a T2w

    @property
    def rotation(self) -> np.ndarray:
        linear = self.from_template[:3, :3]
        return linear / np.linalg.norm(linear, axis=0)

    @property
    def rigid(self) -> np.ndarray:
        return from_matvec(self.rotation, self.from_template[:3, 3])

    @property
    def similarity(self) -> np.ndarray:
        """The matrix `from_template`, with one scale for all three axes."""
        scale = np.cbrt(np.linalg.det(self.from_template))
        return from_matvec(self.rotation * scale, self.from_template[:3, 3])

    def moved(self, matrix: np.ndarray) -> "Pose":
        return Pose(matrix @ self.from_template, self.likeness)

    def distance_mm(self, other: "Pose", template: Template) -> float:
        """Return how far apart two poses place the brain on average, in the template's millimetres."""
        points = template.mask.points_mm(template.mask.data)[::1000]
        moved = apply_affine(np.linalg.inv(other.from_template) @ self.from_template, points)
        return float(np.linalg.norm(moved - points, axis=1).mean())

    @property
    def tilt_degrees(self) -> float:
        """The angle by which the brain is turned from upright."""
        return float(np.degrees(Rotation.from_matrix(self.rotation).magnitude()))

    @property
    def uprighting(self) -> np.ndarray:
        """The 4x4 quarter turns about the origin that bring the scan closest to upright."""
        best = np.trace(QUARTER_TURNS @ self.rotation, axis1=1, axis2=2).argmax()
        return from_matvec(QUARTER_TURNS[best] + 0.0)


UPRIGHT = Pose(np.eye(4), likeness=1.0)


def find_pose(scan: Volume, mask: Volume, template: Template, near: Pose | None = None) -> Pose:
    """Fit the template to the masked brain, from the 24 axis rotations or from a known pose.

    The rotations are tried about the header's axes, and about the brain's own for a tilted head.
    """
    length = relative_length(mask, template)
    (points, expected), moving = _template_samples(template), _features(scan, mask, length)
    inner = expected[:, 0] > 0.93
    (fixed_centre, fixed_axes), (centre, axes) = _moments(template.mask), _moments(mask)

    def matrix(turn: np.ndarray, change: np.ndarray) -> np.ndarray:
        stretch = length * np.exp(LOG_STRETCH_PER_UNIT * change[6:])
        linear = turn @ Rotation.from_rotvec(RADIANS_PER_UNIT * change[:3]).as_matrix() * stretch
        return from_matvec(linear, centre + length * change[3:6] - linear @ fixed_centre)

    def agreement(transform: np.ndarray) -> tuple[float, float]:
        found = moving.moved(np.linalg.inv(transform)).sample(points)
        return _correlation(found[:, 0], expected[:, 0]), _correlation(found[inner, 1], expected[inner, 1])

    def cost(change: np.ndarray, turn: np.ndarray) -> float:
        outline, detail = agreement(matrix(turn, change))
        return -outline - abs(detail) + 0.003 * float(change[6:] @ change[6:])

    turns = [near.rotation] if near else [*QUARTER_TURNS, *(axes @ QUARTER_TURNS @ fixed_axes.T)]
    turns = sorted(turns, key=lambda turn: cost(np.zeros(9), turn))[:REFINED_CANDIDATES]
    options = {"eps": 0.05, "maxiter": 25, "ftol": 1e-4}
    fits = []
    with threadpool_limits(1, "blas"):  # threads make these tiny products three times slower
        for turn in turns:
            fit = minimize(cost, np.zeros(9), (turn,), "L-BFGS-B", options=options)
            fits.append((fit.fun, Pose(matrix(turn, fit.x), agreement(matrix(turn, fit.x))[1])))
            if abs(fits[-1][1].likeness) > SURE_LIKENESS:
                break
    return min(fits, key=lambda pair: pair[0])[1]


def relative_length(mask: Volume, template: Template) -> float:
    """Return a brain's length over the template's, as the cube root of their ratio of volumes."""
    return float(np.cbrt(mask.mask_mm3 / template.mask.mask_mm3))


@lru_cache(maxsize=1)
def _template_samples(template: Template) -> tuple[np.ndarray, np.ndarray]:
    """Return points in and near the template's brain, and its features at them."""
    features, every = _features(template.t1, template.mask, 1), (slice(None, None, SAMPLE_STRIDE),) * 3
    close = features.data[every][..., 0] > 0.03
    return features.points_mm()[every][close], features.data[every][close]


def _features(image: Volume, mask: Volume, length: float) -> Volume:
    """Return two channels to match: a soft outline, and the detail inside it without the bias field."""
    grid = Volume.box(mask.cropped(mask.data, 0).corners_mm(), SEARCH_VOXEL_MM * length, 5 * length)
    inside, small = mask.resampled(grid).data > 0.5, image.resampled(grid)
    small = small.like(np.minimum(small.data, np.percentile(small.data[inside], 99)))
    detail = (small.data / (small.local_mean(inside, 4 * length) + 1e-20) - 1) * inside
    channels = grid.like(inside).smoothed(1.5 * length), grid.like(detail).smoothed(length)
    return grid.like(np.stack([channel.data for channel in channels], -1))


def _moments(mask: Volume) -> tuple[np.ndarray, np.ndarray]:
    """Return a mask's centre and its right-handed principal axes."""
    points = apply_affine(mask.affine, 2 * np.argwhere(mask.data[::2, ::2, ::2]))
    axes = np.linalg.eigh(np.cov(points.T))[1]
    return points.mean(0), axes * np.linalg.det(axes)


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    first, second = first - first.mean(dtype="f8"), second - second.mean(dtype="f8")
    return float(first @ second / (np.sqrt((first @ first) * (second @ second)) + 1e-12))
