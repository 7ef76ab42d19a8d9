from itertools import combinations

import numpy as np
import pytest
from scipy.stats import zscore
from sklearn.metrics import calinski_harabasz_score

from PREEMACS.training.gate.metric_selection import (
    clique_selection,
    maximal_cliques,
    pair_scores,
    sparsest_threshold,
)

CLASSES = np.repeat([0, 1, 2], [30, 20, 40])


def test_pair_scores_are_scikit_learns(rng):
    values = rng.normal(size=(len(CLASSES), 4)) * [1, 50, 0.1, 3] + CLASSES[:, None] * [1, 9, 0, 4]
    scores = pair_scores(values, CLASSES)
    for pair in combinations(range(4), 2):
        assert scores[pair] == pytest.approx(calinski_harabasz_score(zscore(values[:, pair]), CLASSES))


def test_the_threshold_leaves_the_sparsest_graph():
    """At 5, a chain of four edges joins five nodes. Lower adds edges alone, and higher drops nodes."""
    scores = np.ones((5, 5)) - np.eye(5)
    for node in range(4):
        scores[node, node + 1] = scores[node + 1, node] = 5 + node
    assert sparsest_threshold(scores) == 5


def test_maximal_cliques_are_those_that_a_search_of_all_subsets_finds(rng):
    is_joined, nodes = np.triu(rng.random((10, 10)) < 0.6, 1), set(range(10))
    subsets = (subset for size in range(1, 11) for subset in combinations(range(10), size))
    cliques = [set(one) for one in subsets if all(is_joined[pair] for pair in combinations(one, 2))]
    maximal = [sorted(one) for one in cliques if not any(one < other for other in cliques)]
    neighbours = [set(np.flatnonzero(row)) for row in is_joined | is_joined.T]
    assert sorted(map(sorted, maximal_cliques(neighbours, nodes, set()))) == sorted(maximal)


def test_the_clique_holds_the_telling_metrics_and_no_constant_one(rng):
    values = rng.normal(size=(len(CLASSES), 30))
    values[:, [4, 11, 23]] += CLASSES[:, None] * 2
    values[:, 0] = 1
    chosen = set(clique_selection(values, CLASSES))
    assert {4, 11, 23} <= chosen and 0 not in chosen
    assert len(chosen) <= 4  # a metric of noise can pair well with each of them, but not with another such
