from collections import Counter

import cohorts
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from PREEMACS.group import missing
from PREEMACS.group.inference import Sheet, fit


def test_each_place_has_the_fit_of_the_animals_that_have_it(rng):
    design, values = np.column_stack([np.ones(14), rng.normal(size=(14, 2))]), rng.normal(2, 0.1, (14, 9))
    known = (rng.random((14, 9)) > 0.2) | (np.arange(9) < 2)
    found = fit(np.where(known, values, 99), design, [1], 9, known=known)
    theirs = [sm.OLS(column[own], design[own]).fit() for column, own in zip(values.T, known.T, strict=True)]
    ours = np.column_stack([found.effect, found.standard_error, found.p, found.degrees_of_freedom])
    assert ours == pytest.approx(
        np.array([(m.params[1], m.bse[1], m.pvalues[1], m.df_resid) for m in theirs])
    )


def test_a_place_needs_half_of_the_animals_and_both_groups():
    absent = [[], range(0, 16, 2), [1, *range(0, 16, 2)], range(8, 16), range(9, 16)]
    known = np.transpose([~np.isin(range(16), list(own)) for own in absent])
    assert missing.testable(cohorts.DESIGN, known).tolist() == [True, True, False, False, True]


def test_every_order_of_those_present_is_equally_likely(rng):
    subsets = missing.Subsets.of(np.array([[True], [False], [True], [False], [True]]))
    counts = Counter(tuple(subsets.orders(rng.permutation(5))[1]) for _ in range(3000))
    assert len(counts) == 6 and all(order[1::2] == (1, 3) for order in counts)
    assert stats.chisquare(list(counts.values())).pvalue > 0.01


def test_null_cohorts_with_lesions_keep_the_nominal_rate(ball, rng):
    mesh, hits = ball(10, subdivisions=3), []
    for seed in range(200):
        values = 2 + mesh.smooth(rng.normal(size=(len(mesh.points), 16)), 4).T
        centres = mesh.points[rng.integers(len(mesh.points), size=16)]
        known = (np.linalg.norm(mesh.points - centres[:, None], axis=-1) > 9) | (np.arange(16) < 9)[:, None]
        found = fit(values, cohorts.DESIGN, [1], 39, seed, Sheet(mesh.averaging, mesh.vertex_areas), known)
        hits.append([p.min() <= 0.05 for p in (found.p_fwe, found.p_cluster)])
    low, high = stats.binom.interval(0.99, 200, 0.05)
    assert all(low <= count <= high for count in np.sum(hits, axis=0))
