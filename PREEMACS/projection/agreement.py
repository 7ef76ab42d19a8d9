"""Judging whether an aligned image of any contrast shows the animal's own folds."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from PREEMACS.image.volume import Volume

# Each block is tried at these shifts along the image's axes.
SHIFTS_MM = np.array(list(product(range(-2, 3), repeat=3)))
BLOCK_MM, MIN_BLOCK_POINTS, MIN_BLOCKS = 12.0, 60, 6
DEEP_MM = 4.0  # from here inwards, the outline of a masked map plays no part
MIN_MATCH = 0.4  # a noisy PET reaches 0.55, and blobs or masked noise 0.3
MAX_STRAY = 0.1  # an animal's own images stay under 0.07, and other brains reach 0.14 or more
LEAST_MISFIT = 0.2  # so that a trifling gain does not count in an image that matches almost fully


@dataclass(frozen=True)
class Agreement:
    """How well an image's fine detail matches the animal's. The defaults mean that nothing does."""

    match: float = 0.0  # the correlation of the image's detail with the animal's, in a typical block
    deep_match: float = 0.0  # that correlation, away from the brain's outline
    stray: float = 1.0  # the share of the misfit that goes if blocks may shift along more than one axis

    @classmethod
    def of(
        cls, detail: Volume, points_mm: np.ndarray, expected: np.ndarray, depths_mm: np.ndarray
    ) -> "Agreement":
        """Compare an image's fine detail, block by block, with what is expected at points in the brain."""
        blocks = np.unique(points_mm // BLOCK_MM, axis=0, return_inverse=True)[1].ravel()
        kept = (np.bincount(blocks) >= MIN_BLOCK_POINTS)[blocks]
        if len(np.unique(blocks[kept])) < MIN_BLOCKS:
            return cls()
        points_mm, expected, blocks = points_mm[kept], expected[kept], blocks[kept]
        observed, deep = detail.sample(points_mm), depths_mm[kept] > DEEP_MM
        match = _typical_match(observed, expected, blocks)
        deep_match = _typical_match(observed[deep], expected[deep], blocks[deep])
        return cls(match, deep_match, _stray(detail, points_mm, expected, blocks))

    @property
    def is_same_brain(self) -> bool:
        return self.match > MIN_MATCH and self.stray < MAX_STRAY

    @property
    def shows_folds(self) -> bool:
        return min(self.match, self.deep_match) > MIN_MATCH

    @property
    def is_other_brain(self) -> bool:
        return self.shows_folds and self.stray >= MAX_STRAY


def _typical_match(observed: np.ndarray, expected: np.ndarray, blocks: np.ndarray) -> float:
    counts = np.bincount(blocks)
    first, second = (
        own - (np.bincount(blocks, own) / counts.clip(1))[blocks] for own in (observed, expected)
    )
    matches = _cosines(first, second, blocks)[counts >= MIN_BLOCK_POINTS / 2]
    return float(np.median(matches)) if matches.size else 0.0


def _stray(detail: Volume, points_mm: np.ndarray, expected: np.ndarray, blocks: np.ndarray) -> float:
    """Return the share of the misfit that shifts in 3-D remove, beyond what shifts along one axis do.

    EPI is distorted along one axis, whereas the folds of another brain lie off in all directions.
    """
    steps_mm = SHIFTS_MM @ (detail.affine[:3, :3] / detail.spacing_mm).T
    matches = np.array([_cosines(detail.sample(points_mm + step), expected, blocks) for step in steps_mm])
    lines = [~np.delete(SHIFTS_MM, axis, 1).any(1) for axis in range(3)]
    sizes = np.sqrt(np.bincount(blocks, expected**2)) + 1e-9
    free = np.average(matches.max(0), weights=sizes)
    along_one = max(np.average(matches[line].max(0), weights=sizes) for line in lines)
    return float((free - along_one) / max(1 - along_one, LEAST_MISFIT))


def _cosines(first: np.ndarray, second: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    both, own, other = (np.bincount(blocks, values) for values in (first * second, first**2, second**2))
    return both / (np.sqrt(own * other) + 1e-9)
