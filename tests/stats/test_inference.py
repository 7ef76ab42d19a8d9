from itertools import combinations

import cohorts
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import sparse, stats
from statsmodels.stats.multitest import multipletests

from PREEMACS.stats.inference import fit
from PREEMACS.stats.sheet import Sheet

NOMINAL = stats.binom.interval(0.99, 200, 0.05)  # of 200 null cohorts, how many may have a finding


def test_estimates_and_tests_are_those_of_statsmodels(rng):
    design, values = np.column_stack([np.ones(14), rng.normal(size=(14, 3))]), rng.normal(2, 0.1, (14, 6))
    one, two = fit(values, design, [1], 9), fit(values, design, [1, 3], 9)
    theirs = [sm.OLS(column, design).fit() for column in values.T]
    ours = np.column_stack([one.effect, one.standard_error, one.statistic, one.p, two.statistic, two.p])
    joint = [model.f_test(np.eye(4)[[1, 3]]) for model in theirs]
    expected = [
        (m.params[1], m.bse[1], m.tvalues[1], m.pvalues[1], f.fvalue, f.pvalue)
        for m, f in zip(theirs, joint, strict=True)
    ]
    assert ours == pytest.approx(np.array(expected))
    assert one.p_fdr == pytest.approx(multipletests(one.p, method="fdr_bh")[1])


def test_family_wise_p_is_that_of_every_relabelling(rng):
    values = rng.normal(size=(8, 5)) + np.outer(np.arange(8) > 3, [0, 0, 1, 2, 9])
    splits = [np.isin(range(8), chosen) for chosen in combinations(range(8), 4)]
    every = np.array([abs(stats.ttest_ind(values[split], values[~split]).statistic) for split in splits])
    exact = (every.max(1)[:, None] >= every[0] - 1e-9).mean(0)
    assert exact[-1] == 2 / 70
    assert fit(values, cohorts.DESIGN[4:12], [1], 20000).p_fwe == pytest.approx(exact, abs=0.008)


def test_a_mean_is_tested_by_flipping_signs():
    found = fit(np.array([[1.0, 1], [2, -1], [3, 2], [2, -2], [1, 0.1]]), np.ones((5, 1)), [0], 20000)
    assert found.effect == pytest.approx([1.8, 0.02])
    assert 2 / 32 - 0.005 < found.p_fwe[0] < 0.15 < 0.9 < found.p_fwe[1]


def test_the_smallest_p_of_19_permutations_counts_as_significant(rng):
    values = rng.normal(size=(16, 1)) + 99 * cohorts.DESIGN[:, 1:]
    assert fit(values, cohorts.DESIGN, [1], 19).p_fwe[0] == 0.05


def test_a_place_where_nothing_varies_is_no_finding():
    found = fit(np.tile([0, 1.7], (16, 1)), cohorts.DESIGN, [1], 99)
    assert [*found.p, *found.p_fwe] == [1, 1, 1, 1]


def test_clusters_of_opposite_signs_stay_apart():
    chain = sparse.csr_array(np.eye(6, k=1) + np.eye(6, k=-1))
    labels, masses = Sheet(chain, np.full(6, 2.0)).clusters(np.array([4.0, 5, -4, 0, 2, 4]), 3)
    assert (labels.tolist(), masses.tolist()) == ([1, 1, 2, 0, 0, 3], [0, 18, 8, 8])


def test_null_cohorts_with_a_confounder_keep_the_nominal_rate(ball, rng):
    mesh, hits = ball(10, subdivisions=3), []
    for seed in range(200):
        age = cohorts.DESIGN[:, 1] + rng.normal(size=16)
        values = mesh.smooth(rng.normal(size=(len(mesh.points), 16)), 4).T + age[:, None]
        design = np.column_stack([cohorts.DESIGN, age])
        found = fit(values, design, [1], 99, seed, Sheet(mesh.averaging, mesh.vertex_areas))
        hits.append([p.min() <= 0.05 for p in (found.p_fwe, found.p_cluster, found.p_fdr)])
    vertex, cluster, fdr = np.sum(hits, axis=0)
    assert NOMINAL[0] <= min(vertex, cluster) and max(vertex, cluster, fdr) <= NOMINAL[1]


@pytest.mark.slow
def test_null_cohorts_on_the_template_keep_the_nominal_rate():
    shares = cohorts.share_found(200, smoothness_mm=8, permutations=99)
    assert NOMINAL[0] <= 200 * min(shares["cluster"], shares["vertex"])
    assert 200 * max(shares.values()) <= NOMINAL[1]
