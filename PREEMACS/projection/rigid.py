"""Rigid alignment of an image of any contrast, such as fMRI or PET, to an animal's anatomy."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import product

import numpy as np
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from PREEMACS.anatomy.information import binned_information
from PREEMACS.image.sampling import mapped
from PREEMACS.image.volume import Volume
from PREEMACS.projection.agreement import Agreement
from PREEMACS.projection.appearance import Appearance

POINTS, SEARCH_POINTS, BINS = 6000, 1000, 12  # for the mutual information by which a start is chosen
SEARCH_MM, FINALISTS = range(-15, 16, 5), 30
ROUGH_BLURS_MM = (3.0, 1.5)  # added to both sides at first, so that a far start finds its way
# Gaussian widths that the image may have, from MRI to a clinical PET.
OWN_BLURS_MM = (0.5, 0.8, 1.2, 1.8, 2.6)
LEVELLING_MM = (1.5, 6.0)
STEPS, SETTLED_MM = 25, 0.02
MIN_SEEN_SHARE = 0.05  # an image must cover this much of the brain to be fitted
DETAIL_MM, MIN_DEPTH_MM = (0.5, 2.0), 1.0  # folds are compared between these blurs, and this far inside
LIKELY_TURNS = 2  # even a quick search tries this many of the 24 quarter turns
SURE_MATCH = 0.5  # no wrong pose reaches this
# Mirroring must improve the match by this much. A sharp image that was mirrored gains 0.1.
MIRROR_GAIN = 0.05
TILTS = Rotation.from_rotvec(25 * np.vstack([np.eye(3), -np.eye(3)]), degrees=True).as_matrix()
OUTLIER = 2.5  # beyond this many times the median misfit, as in a hot spot, a point pulls no harder


@dataclass(frozen=True)
class Alignment:
    matrix: np.ndarray  # from the animal's mm to the image's
    agreement: Agreement


@dataclass(frozen=True)
class Pair:
    """An animal's appearance, and an image to align to it. Matrices go from the animal's mm to its mm."""

    appearance: Appearance
    image: Volume  # from 0 to about 1

    def aligned(self, starts: Sequence[np.ndarray], is_thorough: bool) -> Alignment:
        """Return the first alignment that clearly lies on a brain, or else the best of those tried."""
        tried = []
        for start in self._guesses(starts, is_thorough):
            found = self.fitted(self._roughly(start))
            tried.append(found)
            if found.agreement.is_same_brain or found.agreement.deep_match > SURE_MATCH:
                return found
        return max(tried, key=lambda one: one.agreement.match)

    def is_mirrored(self, found: Alignment) -> bool:
        """Return whether the image matches clearly better with its left and right swapped."""
        swapped = self.fitted(found.matrix @ self.appearance.mirror).agreement
        return swapped.is_same_brain and swapped.deep_match > found.agreement.deep_match + MIRROR_GAIN

    def first_aligned(self, starts: Sequence[np.ndarray]) -> Alignment:
        """Align from the likeliest shift of the starts, and try nothing else."""
        return self.fitted(self._roughly(self._likeliest(starts)))

    def fitted(self, matrix: np.ndarray) -> Alignment:
        """Refine a matrix that is right to within a few mm."""
        appearance, image = self.appearance, self._smoothed(DETAIL_MM[0])

        def observed() -> tuple[np.ndarray, np.ndarray]:
            seen = self._sees(matrix)
            return seen, image.sample(mapped(matrix, appearance.points_mm[seen]))

        seen, values = observed()
        if seen.mean() < MIN_SEEN_SHARE:
            return Alignment(matrix, Agreement())
        blur_mm = min(OWN_BLURS_MM, key=lambda mm: _misfit(appearance.patterns(mm)[seen], values))
        patterns = appearance.patterns(blur_mm)
        matrix = self._refined(matrix, image, patterns)
        seen, values = observed()
        broad = appearance.patterns(float(np.hypot(blur_mm, DETAIL_MM[1])))
        expected = (patterns - broad) @ _solved(patterns[seen], values)
        inner = self._sees(matrix, margin_mm=DETAIL_MM[1]) & (appearance.heights_mm < -MIN_DEPTH_MM)
        detail = image.like(image.data - self._smoothed(DETAIL_MM[1]).data)
        points_mm, depths_mm = mapped(matrix, appearance.points_mm[inner]), -appearance.heights_mm[inner]
        return Alignment(matrix, Agreement.of(detail, points_mm, expected[inner], depths_mm))

    def _guesses(self, starts: Sequence[np.ndarray], is_thorough: bool) -> Iterator[np.ndarray]:
        """Yield starts for a moved origin, for another order of the axes, and for a tilted head."""
        yield self._likeliest(starts)
        yield from (self._shifted(start, [0])[0] for start in starts)
        turned = [starts[0] @ from_matvec(turn) for turn in Rotation.create_group("O").as_matrix()]
        placed = sorted((self._likeliest([one]) for one in turned), key=self._likeness, reverse=True)
        yield from placed[:LIKELY_TURNS]
        if is_thorough:
            yield from starts
            for tilt in (starts[0] @ from_matvec(turn) for turn in TILTS):
                yield from (self._shifted(tilt, [0])[0], self._likeliest([tilt]))
            yield from placed[LIKELY_TURNS:]

    def _likeliest(self, starts: Sequence[np.ndarray]) -> np.ndarray:
        shifts = (shifted for start in starts for shifted in self._shifted(start, SEARCH_MM))
        promising = sorted(shifts, key=partial(self._likeness, count=SEARCH_POINTS))[-FINALISTS:]
        return max([*starts, *promising], key=self._likeness)

    def _roughly(self, matrix: np.ndarray) -> np.ndarray:
        for blur_mm in ROUGH_BLURS_MM:
            matrix = self._refined(
                matrix, self._smoothed(blur_mm), self.appearance.patterns(blur_mm, True)[:POINTS]
            )
        return matrix

    def _sees(self, matrix: np.ndarray, count: int | None = None, margin_mm: float = 0) -> np.ndarray:
        """Return whether each of the appearance's points lies in the image."""
        return self.image.covers(mapped(matrix, self.appearance.points_mm[:count]), margin_mm)

    @cached_property
    def _smoothed(self) -> Callable[[float], Volume]:
        return cache(self.image.smoothed)

    def _refined(self, matrix: np.ndarray, image: Volume, patterns: np.ndarray) -> np.ndarray:
        """Move the points, by Gauss-Newton steps, to where the patterns explain the image best."""
        points_mm, trust = self.appearance.points_mm[: len(patterns)], np.ones(len(patterns))
        centre_mm, probes_mm = points_mm.mean(0), np.eye(3) * image.spacing_mm.min() / 2
        for _ in range(STEPS):
            if (seen := self._sees(matrix, len(patterns))).mean() < MIN_SEEN_SHARE:
                break
            own, back = points_mm[seen], image.moved(np.linalg.inv(matrix))
            slopes = np.column_stack([back.sample(own + mm) - back.sample(own - mm) for mm in probes_mm])
            slopes /= 2 * probes_mm.max()
            design = np.hstack([-np.cross(own - centre_mm, slopes), -slopes, patterns[seen]])
            values = back.sample(own)
            solution = _solved(design * trust[seen, None], values * trust[seen])
            misfits = abs(values - design @ solution)
            trust[seen] = np.maximum(misfits / (OUTLIER * np.median(misfits) + 1e-9), 1) ** -0.5
            turn = Rotation.from_rotvec(solution[:3]).as_matrix()
            step = from_matvec(turn, centre_mm - turn @ centre_mm + solution[3:6])
            matrix = matrix @ step
            if abs(mapped(step, own) - own).max() < SETTLED_MM:
                break
        return matrix

    def _likeness(self, matrix: np.ndarray, count: int = POINTS) -> float:
        """Return the mutual information in the brain, in proportion to how much of that the image covers."""
        if (seen := self._sees(matrix, count)).sum() < BINS**2:
            return 0.0
        values = self._levels.sample(mapped(matrix, self.appearance.points_mm[:count][seen])).astype(int)
        return binned_information(self._scan_levels[:count][seen], values, BINS) * float(seen.mean())

    def _shifted(self, start: np.ndarray, steps_mm: Sequence[int]) -> list[np.ndarray]:
        """Return shifted copies of `start` that put the brain on a grid around the image's bright centre."""
        offset_mm = self._centre_mm - start[:3, :3] @ self.appearance.points_mm.mean(0)
        return [from_matvec(start[:3, :3], offset_mm + step) for step in product(steps_mm, repeat=3)]

    @cached_property
    def _centre_mm(self) -> np.ndarray:
        return self.image.points_mm(self.image.data > self.image.data.mean()).mean(0)

    @cached_property
    def _levels(self) -> Volume:
        return self.image.like(_levelled(self.image))

    @cached_property
    def _scan_levels(self) -> np.ndarray:
        scan = self.appearance.scan
        return scan.like(_levelled(scan)).sample(self.appearance.points_mm).astype(int)


def _solved(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the least-squares weights. A pattern that no point shows, as outside a slab, gets none."""
    products = design.T.astype("f8") @ design
    return np.linalg.solve(products + np.diag(1e-6 * products.diagonal() + 1e-6), design.T @ values)


def _misfit(patterns: np.ndarray, values: np.ndarray) -> float:
    return float(np.std(values - patterns @ _solved(patterns, values)))


def _levelled(image: Volume) -> np.ndarray:
    """Return each voxel's bin of brightness relative to its surroundings, so that no bias counts."""
    near, around = (image.smoothed(mm).data for mm in LEVELLING_MM)
    return (BINS / 2 * near / (around + image.data.mean() / 4)).clip(0, BINS - 0.5)
