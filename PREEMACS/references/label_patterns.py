"""Telling a map of labels from one of whole numbers that measure something."""

import re
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from PREEMACS.errors import InputError
from PREEMACS.formats.surface_files import are_labels
from PREEMACS.mesh.neighbours import Neighbours

# Words that name a file of labels. The entity in label-GM names a tissue instead.
LABEL_WORDS = r"(?i)(^|[_.-])(dseg|mask|atlas|labels?|aseg)[_.]|(^|_)(atlas|seg)-"
# The share of a number's neighbours that equal it, in any region and in a wide one.
MIN_FLAT_SHARE, WIDE_FLAT_SHARE = 0.25, 0.7
# The share of a number's places that lie in its largest piece. A network has several pieces, noise hundreds.
MIN_MAIN_SHARE = 0.1
# Numbers lie in order if this share of their borders leads to the next number, as contour lines all do.
MIN_ORDERED_SHARE = 0.9
# This many thin regions, or this many wide ones, may lie in order and still be regions.
MOST_TISSUES, MOST_BANDS = 4, 24


def holds_labels(found: Neighbours, path: Path, is_declared: bool = False) -> bool:
    """Return whether a map is made of regions. `is_declared` if its header or a table says so.

    That and the file's name count only where the values leave it open. A map that stays in doubt is refused.
    """
    filled = found.values[found.is_filled]
    if not filled.size or filled.max() < 0 or not are_labels(filled):
        return False
    is_declared = is_declared or (bool(re.search(LABEL_WORDS, path.name)) and "probseg" not in path.name)
    numbers, ranks = np.unique(filled.round(), return_inverse=True)
    if len(numbers) == 1:
        return is_declared
    pairs = (np.cumsum(found.is_filled) - 1)[found.filled_pairs]
    steps = abs(np.subtract(*ranks[pairs]))
    flat_share = _typical_flat_share(ranks[pairs], len(numbers))
    if flat_share < MIN_FLAT_SHARE:
        return False
    if _typical_main_share(ranks, pairs[:, steps == 0]) < MIN_MAIN_SHARE:
        return is_declared
    if is_declared or numbers[0] < -1:  # -1 may stand for no region
        return is_declared
    if np.sum(steps == 1) <= MIN_ORDERED_SHARE * np.sum(steps > 0) or len(numbers) <= MOST_TISSUES:
        return True
    is_wide, are_few = flat_share > WIDE_FLAT_SHARE, len(numbers) <= MOST_BANDS
    if np.diff(numbers).min() > 1 and (are_few or is_wide):  # a rounded measure skips no number
        return True
    if is_wide != are_few:
        raise InputError(
            f"{path} has {len(numbers)} whole numbers in bands, which could be regions or the steps of a "
            "measure: add --labels or --no-labels."
        )
    return bool(is_wide)


def _typical_flat_share(paired_ranks: np.ndarray, count: int) -> float:
    """Return the share of a number's neighbours that equal it.

    It is the median over the numbers, so that one plateau, as in a probability, does not decide.
    """
    unequal = paired_ranks[:, paired_ranks[0] != paired_ranks[1]]
    borders, touches = (np.bincount(own.ravel(), minlength=count) for own in (unequal, paired_ranks))
    return float(np.median(1 - borders / touches.clip(1)))


def _typical_main_share(ranks: np.ndarray, equal_pairs: np.ndarray) -> float:
    """Return the share of a number's places in its largest piece, as the median over the numbers."""
    graph = sparse.coo_array((np.ones(equal_pairs.shape[1], bool), tuple(equal_pairs)), (len(ranks),) * 2)
    pieces, totals = connected_components(graph, directed=False)[1], np.bincount(ranks)
    largest = np.zeros_like(totals)
    np.maximum.at(largest, ranks, np.bincount(pieces)[pieces])
    return float(np.median(largest / totals))
