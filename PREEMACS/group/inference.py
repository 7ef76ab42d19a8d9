"""Linear models at many places at once, with family-wise error by permutation (Winkler et al. 2014)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse, stats

from PREEMACS.group.missing import Subsets
from PREEMACS.mesh.kernels import kernel

CLUSTER_FORMING_P = 0.01
TIE = 1e-9  # a shuffle that gives the design back must count against the finding


@dataclass(frozen=True)
class Sheet:
    """The tested vertices' neighbours and areas, which are needed to form clusters."""

    neighbours: sparse.csr_array
    areas_mm2: np.ndarray

    def clusters(self, statistic: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray]:
        """Each place's cluster, from 1, and each cluster's mass: area times the size of the statistic."""
        labels = _connected(statistic, threshold, self.neighbours.indptr, self.neighbours.indices)
        members = np.flatnonzero(labels)
        return labels, np.bincount(labels[members], self.areas_mm2[members] * abs(statistic[members]), 1)


@dataclass(frozen=True)
class Finding:
    """A two-sided test's results, one per vertex or region. A test of several columns has no `effect`."""

    degrees_of_freedom: np.ndarray
    effect: np.ndarray | None
    standard_error: np.ndarray | None
    statistic: np.ndarray  # t, or F for several columns
    p: np.ndarray
    p_fdr: np.ndarray
    p_fwe: np.ndarray
    clusters: np.ndarray  # all 0 without a sheet
    p_cluster: np.ndarray

    @property
    def statistic_name(self) -> str:
        return "F" if self.effect is None else "t"


def fit(
    values: np.ndarray,
    design: np.ndarray,
    tested: list[int],
    permutations: int,
    seed: int = 0,
    sheet: Sheet | None = None,
    known: np.ndarray | None = None,
) -> Finding:
    """Test some columns of `design` given the others, at each place on the animals that are `known` there.

    `values` and `known` are (animal, place), and each place must be `testable`.
    The residuals of the other columns are shuffled (Freedman and Lane 1983).
    """
    known = np.ones(values.shape, bool) if known is None else known
    others, count, subsets = design.shape[1] - len(tested), len(tested), Subsets.of(known)
    values, numbers = values * known, subsets.numbers
    freedom, partial = known.sum(0) - design.shape[1], np.flatnonzero(numbers)
    ordered = np.hstack([np.delete(design, tested, axis=1), design[:, tested]])
    bases, triangles = np.linalg.qr(subsets.present[..., None] * ordered)
    bases *= np.sign(np.diagonal(triangles, 0, 1, 2))[:, None]

    def parts_of(data: np.ndarray, bases: np.ndarray) -> np.ndarray:
        parts = bases[0].T @ data
        parts[:, partial] = np.einsum("pac,ap->cp", bases[numbers[partial]], data[:, partial])
        return parts

    parts = parts_of(values, bases)
    residuals = values - np.einsum("pac,cp->ap", bases[numbers, :, :others], parts[:others])
    total = (residuals**2).sum(0)
    noise_sd = np.sqrt((total - (parts[others:] ** 2).sum(0)).clip(0) / freedom)
    total[total <= 1e-20 * (values**2).sum(0)] = np.inf  # nothing varies there but rounding

    def t_or_root_f(shuffled: np.ndarray) -> np.ndarray:
        parts = parts_of(residuals, shuffled)
        noise = np.maximum(total - np.einsum("ij,ij->j", parts, parts), 1e-12 * total) / freedom
        return (parts[-1] if count == 1 else np.sqrt((parts[others:] ** 2).mean(0))) / np.sqrt(noise)

    most = len(design) - design.shape[1]
    threshold, as_of_all = np.sqrt(stats.f.isf(CLUSTER_FORMING_P, count, most)), _evened(count, freedom, most)
    peaks, heaviest = [], []
    for shuffled in _shuffles(bases, subsets, permutations, seed, bool(np.ptp(design[:, tested]) == 0)):
        null = as_of_all(t_or_root_f(shuffled))
        peaks.append(abs(null).max())
        heaviest.append(sheet.clusters(null, threshold)[1].max() if sheet else 0.0)
    found = t_or_root_f(bases)
    even = as_of_all(found)
    clusters, masses = sheet.clusters(even, threshold) if sheet else (np.zeros(len(found), int), np.zeros(1))
    p, scale = stats.f.sf(found**2, count, freedom), abs(triangles[numbers, -1, -1])
    return Finding(
        degrees_of_freedom=freedom,
        effect=parts[-1] / scale if count == 1 else None,
        standard_error=noise_sd / scale if count == 1 else None,
        statistic=found if count == 1 else found**2,
        p=p,
        p_fdr=stats.false_discovery_control(p),
        p_fwe=_share_as_large(peaks, abs(even)),
        clusters=clusters,
        p_cluster=_share_as_large(heaviest, masses)[clusters],
    )


def _evened(count: int, freedom: np.ndarray, most: int) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that gives each place the statistic of the same p with the `most` degrees of freedom.

    Places with few animals have long tails, and would otherwise hold every permutation's peak.
    """
    chances = np.geomspace(1, 1e-14, 400)
    sizes = {one: np.sqrt(stats.f.isf(chances, count, one)) for one in {most, *freedom}}
    places = {one: np.flatnonzero(freedom == one) for one in sizes if one != most}

    def evened(statistic: np.ndarray) -> np.ndarray:
        result = statistic.copy()
        for one, own in places.items():
            result[own] = np.sign(result[own]) * np.interp(abs(result[own]), sizes[one], sizes[most])
        return result

    return evened


def _shuffles(
    bases: np.ndarray, subsets: Subsets, count: int, seed: int, is_mean: bool
) -> Iterator[np.ndarray]:
    """Yield `bases` with their rows shuffled, or with signs flipped for a mean, which no order changes."""
    rng, animals = np.random.default_rng(seed), bases.shape[1]
    for _ in range(count):
        if is_mean:
            yield bases * rng.choice([-1, 1], (animals, 1))
        else:
            yield np.take_along_axis(bases, subsets.orders(rng.permutation(animals))[..., None], 1)


def _share_as_large(null: list[float], found: np.ndarray) -> np.ndarray:
    """Return permutation p values, counting the unshuffled data as one of the shuffles."""
    return (len(null) + 1 - np.searchsorted(np.sort(null), found * (1 - TIE))) / (len(null) + 1)


@kernel(nogil=True)
def _connected(
    values: np.ndarray, threshold: float, starts: np.ndarray, neighbours: np.ndarray
) -> np.ndarray:
    """Number the connected parts beyond the threshold. The two signs never join."""
    labels, waiting, count = np.zeros(len(values), np.int32), np.empty(len(values), np.int32), 0
    for seed in range(len(values)):
        if labels[seed] or abs(values[seed]) <= threshold:
            continue
        count += 1
        labels[seed], waiting[0], size, sign = count, seed, 1, np.sign(values[seed])
        while size:
            size -= 1
            place = waiting[size]
            for other in neighbours[starts[place] : starts[place + 1]]:
                if not labels[other] and sign * values[other] > threshold:
                    labels[other], waiting[size] = count, other
                    size += 1
    return labels
