"""Choosing metrics as Garcia-Saldivar et al. 2021 do: a clique of pairs that separate the verdicts."""

from collections.abc import Iterator

import numpy as np

PAPERS_FIVE = ("summary_gm_p05", "snr_gm", "tpm_overlap_wm", "tpm_overlap_gm", "icvs_csf")


def clique_selection(values: np.ndarray, classes: np.ndarray) -> list[int]:
    """Return the columns of `values` in the largest clique. The highest scores break a tie."""
    scores = pair_scores(values, classes)
    is_joined = scores >= sparsest_threshold(scores)
    neighbours = [set(np.flatnonzero(row).tolist()) for row in is_joined]
    cliques = maximal_cliques(neighbours, set(range(len(scores))), set())
    return sorted(max(cliques, key=lambda clique: (len(clique), scores[np.ix_(clique, clique)].sum())))


def maximal_cliques(neighbours: list[set[int]], untried: set[int], tried: set[int]) -> Iterator[list[int]]:
    """Yield each clique of `untried` nodes that no node can be added to (Bron-Kerbosch, with a pivot)."""
    if not untried | tried:
        yield []
        return
    pivot = max(untried | tried, key=lambda node: len(untried & neighbours[node]))
    for node in untried - neighbours[pivot]:
        for clique in maximal_cliques(neighbours, untried & neighbours[node], tried & neighbours[node]):
            yield [node, *clique]
        untried, tried = untried - {node}, tried | {node}


def pair_scores(values: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Return the Calinski-Harabasz score of each pair of standardized columns. The diagonal is 0."""
    groups = [values[classes == label] for label in np.unique(classes)]
    varies = values.std(0) > 0
    within = sum(len(group) * group.var(0) for group in groups) / np.where(varies, values.var(0), np.inf)
    between = len(values) * varies - within
    # Both dispersions are sums over the columns.
    ratio = np.add.outer(between, between) / np.add.outer(within, within).clip(1e-12)
    scores = ratio * (len(values) - len(groups)) / (len(groups) - 1) * np.outer(varies, varies)
    np.fill_diagonal(scores, 0)
    return scores


def sparsest_threshold(scores: np.ndarray) -> float:
    """Return the score threshold that leaves the sparsest graph, not counting nodes without an edge."""
    edges = np.sort(scores[np.triu_indices_from(scores, 1)])
    thresholds = np.unique(edges[edges > 0])
    edge_counts = len(edges) - np.searchsorted(edges, thresholds)
    node_counts = (scores.max(1) >= thresholds[:, None]).sum(1)
    return float(thresholds[np.argmin(edge_counts / (node_counts * (node_counts - 1)))])
