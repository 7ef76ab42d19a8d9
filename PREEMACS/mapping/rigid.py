"""Rigid alignment of an image of any contrast, such as fMRI or PET, to an animal's anatomy."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation
from scipy.special import rel_entr

from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.io.volume import Volume
from PREEMACS.mapping.ants_fit import refined_by_ants

POINTS, SEARCH_POINTS, BINS = 6000, 1500, 16
RIM_MM = 1.5  # around the brain, whose edge is all that a blurred image shows
SEARCH_MM, FINALISTS = np.arange(-16, 17, 4), 50
NUDGE_MM = 3.0
MIN_SHARPNESS = 1.25  # the likeness at a true alignment, over the best that a nudge leaves


@dataclass(frozen=True)
class Alignment:
    matrix: np.ndarray  # from the animal's mm to the image's
    is_clear: bool


@dataclass(frozen=True)
class Pair:
    head: Brain
    image: Volume

    def aligned(self, starts: Sequence[np.ndarray]) -> Alignment:
        """Align from the likeliest of some matrices, or if that fails from any other order of the axes."""
        found = self._from_best_of(starts)
        if not found.is_clear:  # as when one of the two headers is that of a sphinx
            turns = (from_matvec(turn) for turn in Rotation.create_group("O").as_matrix())
            turned = self._from_best_of([starts[0] @ turn for turn in turns])
            return turned if turned.is_clear else found
        return found

    def likeness(self, matrix: np.ndarray, count: int = POINTS) -> float:
        """Return the mutual information in the brain, in proportion to how much of that the image covers."""
        points_mm = apply_affine(matrix, self._points_mm[:count])
        if (seen := self._covers(points_mm)).sum() < BINS**2:
            return 0.0
        cells = self._levels[:count][seen] * BINS + _binned(self.image.sample(points_mm[seen]))
        joint = np.bincount(cells, minlength=BINS**2).reshape(BINS, BINS) / len(cells)
        return float(rel_entr(joint, np.outer(joint.sum(1), joint.sum(0))).sum() * seen.mean())

    def _from_best_of(self, starts: Sequence[np.ndarray]) -> Alignment:
        """Refine the likeliest start, or a shift of one if the scanner's origin has moved."""
        shifts = (shifted for start in starts for shifted in self._shifted(start))
        promising = sorted(shifts, key=partial(self.likeness, count=SEARCH_POINTS))[-FINALISTS:]
        matrix = self._refined(max([*starts, *promising], key=self.likeness))
        steps = NUDGE_MM * np.vstack([np.eye(3), -np.eye(3)])
        nudged = max(self.likeness(matrix @ from_matvec(np.eye(3), step)) for step in steps)
        return Alignment(matrix, self.likeness(matrix) > MIN_SHARPNESS * nudged)

    def _refined(self, start: np.ndarray) -> np.ndarray:
        scan = self.head.scan
        is_seen = self._covers(apply_affine(start, scan.points_mm(self._region)))
        covered = scan.scattered(is_seen, self._region, bool).data
        return refined_by_ants(self.image, scan, covered, start) if self.likeness(start) else start

    def _covers(self, points_mm: np.ndarray) -> np.ndarray:
        voxels = apply_affine(np.linalg.inv(self.image.affine), points_mm)
        return ((voxels >= 0) & (voxels <= np.array(self.image.shape) - 1)).all(1)

    def _shifted(self, start: np.ndarray) -> list[np.ndarray]:
        """Return the matrix with the brain's centre at places around that of the image's bright part."""
        offset_mm = self._centre_mm - start[:3, :3] @ self._points_mm.mean(0)
        return [from_matvec(start[:3, :3], offset_mm + step) for step in product(SEARCH_MM, repeat=3)]

    @cached_property
    def _centre_mm(self) -> np.ndarray:
        return self.image.points_mm(self.image.data > self.image.data.mean()).mean(0)

    @cached_property
    def _region(self) -> np.ndarray:
        near = self.head.scan.like(self.head.mask).signed_distance_mm() < RIM_MM
        return near & ~self.head.spoiled

    @cached_property
    def _points_mm(self) -> np.ndarray:
        return np.random.default_rng(0).permutation(self.head.scan.points_mm(self._region))[:POINTS]

    @cached_property
    def _levels(self) -> np.ndarray:
        return _binned(self.head.scan.smoothed(self.image.spacing_mm.mean() / 2).sample(self._points_mm))


def _binned(values: np.ndarray) -> np.ndarray:
    low, high = np.percentile(values, [1, 99])
    return ((values - low) * BINS / (high - low or 1)).clip(0, BINS - 1).astype(int)
