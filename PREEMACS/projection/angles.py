"""Maps of angles or phases, whose highest value lies next to their lowest."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.formats.surface_files import Cycle
from PREEMACS.mesh.neighbours import MIN_MASK_SHARE, Neighbours, piles_up

# The full turn of a direction and of an orientation, in degrees and in radians.
PERIODS = (360.0, 180.0, 2 * np.pi, np.pi)
SPANS = (0.97, 1.001)  # the values of a map that wraps cover this much of its period
END = 0.1  # a wrap joins values within this share of either end of their range
MIN_WRAPS = 10  # this many pairs of neighbours must jump from end to end
# A map that is smooth but for its wraps has fewer other large steps than this for each wrap.
MAX_STRAY_SHARE = 0.2
# As a share of the range. The ends of a probability or a clipped map are plateaus, and spread less.
MIN_END_SPREAD = 0.002
MOST_JUDGED = 12  # only this many of a file's maps are judged, since a longer stack is a series of one kind


def cycles_of(
    values: np.ndarray, judged: Iterable[Neighbours], path: Path, period: float | None
) -> dict[int, Cycle]:
    """Return the cycle of each map, along the last axis of `values`, that has one.

    A `period` holds for all maps, and one of 0 for none. Otherwise the first maps are `judged` by their
    content, and the rest are taken to be like the last of those.
    """
    count = values.shape[-1]
    if period is not None and not 0 <= period < np.inf:
        raise InputError(f"{period} is no period: give --period a full turn, such as 360, or 0 for no angle.")
    if period and np.nanmax(values) - np.nanmin(values) > SPANS[1] * period:
        raise InputError(f"{path} has values that are further apart than {period:g}: check --period.")
    if period is not None:
        cycle = Cycle(_start(np.nanmin(values), np.nanmax(values), period), period)
        return dict.fromkeys(range(count), cycle) if period else {}
    found = [_cycle(one, path) for one in judged]
    return {n: own for n, own in enumerate(found + found[-1:] * (count - len(found))) if own}


def averaged(
    mean: Callable[[np.ndarray], np.ndarray], values: np.ndarray, cycles: Mapping[int, Cycle]
) -> np.ndarray:
    """Apply a weighted mean to the maps along the last axis, and to those with a cycle as directions."""
    means = mean(values)
    for index, (start, period) in cycles.items():
        radians = (values[..., index] - start) * (2 * np.pi / period)
        across, along = mean(np.stack([np.sin(radians), np.cos(radians)], -1)).T
        means[:, index] = start + np.arctan2(across, along) * period / (2 * np.pi) % period
    return means


def _cycle(found: Neighbours, path: Path) -> Cycle | None:
    """Return the cycle of a map that wraps, or None. Refuse one that wraps at no usual period."""
    paired = found.values[found.filled_pairs if found.zero_share > MIN_MASK_SHARE else found.pairs]
    if not paired.size or not (span := float(np.ptp(paired))):
        return None
    low, high = np.sort((paired - paired.min()) / span, axis=0)
    is_low, is_high, steps = low < END, high > 1 - END, high - low
    ends = low[is_low], 1 - high[is_high]
    if (wraps := np.sum(is_low & is_high)) < MIN_WRAPS or not any(map(piles_up, ends)):
        return None
    if min(np.percentile(end, 75) for end in ends) < MIN_END_SPREAD:
        return None
    # Even among random angles, an end touches the other end as often as it touches the middle.
    to_middle = np.sum(is_low & (abs(high - 0.5) < END / 2)) + np.sum(is_high & (abs(low - 0.5) < END / 2))
    for period in PERIODS:
        if SPANS[0] < span / period < SPANS[1] and wraps > to_middle / 4:
            return Cycle(_start(paired.min(), paired.max(), period), period)
    if np.sum(abs(steps - 0.5) < 0.25) < MAX_STRAY_SHARE * wraps:
        raise InputError(
            f"{path} jumps between {paired.min():.3g} and {paired.max():.3g} as an angle does at its wrap: "
            "give its full turn to --period, or --period 0 if it is no angle."
        )
    return None


def _start(lowest: float, highest: float, period: float) -> float:
    """Return where the values' turn begins, so that their means are in the same range."""
    slack = (SPANS[1] - 1) * period
    usual = (
        start for start in (0, -period / 2) if start - slack <= lowest <= highest <= start + period + slack
    )
    return float(next(usual, lowest))
