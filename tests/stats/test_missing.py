from collections import Counter
from types import SimpleNamespace

import cohorts
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from PREEMACS.group.cohort import Cohort
from PREEMACS.group.design import Design
from PREEMACS.group.formula import Formula
from PREEMACS.group.regional import SIZE_COLUMNS, RegionalValues, fit_regions
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.stats import missing
from PREEMACS.stats.inference import fit
from PREEMACS.stats.sheet import Sheet
from PREEMACS.stats.variation import Variation
from PREEMACS.system.files import write_table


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


def test_a_mixed_model_needs_no_place_that_all_scans_have(rng):
    animals, known = np.repeat(range(8), 3), ~np.eye(24, dtype=bool)
    design = np.column_stack([np.ones(24), np.tile(range(3), 8)])
    found = fit(
        rng.normal(size=(24, 24)), design, [1], 9, known=known, variation=Variation(0 * animals, animals)
    )
    assert found.degrees_of_freedom == pytest.approx(14, abs=1) and np.isfinite(found.p_fwe).all()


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


def test_smoothing_beside_a_gap_turns_no_anatomy_into_an_effect(rng):
    anatomy, lesion = cohorts.thickness(rng, 6), cohorts.patch(7)
    values = np.array([anatomy, anatomy, anatomy * ~lesion, (anatomy - 0.1) * ~lesion])
    known = (values > 0) & cohorts.cortex().mask
    intact, _, same, thinner = cohorts.cortex().smoothed(values, known, 3.0)
    assert not same[lesion].any()
    assert same[known[2]] == pytest.approx(intact[known[2]], abs=0.02)
    assert (same - thinner)[known[2]] == pytest.approx(0.1)


@pytest.mark.parametrize(("measure", "count"), [("volume", 5), ("thickness", 4)])
def test_a_hidden_size_and_the_mean_of_a_remnant_are_missing(tmp_path, rng, measure, count):
    animals = [OutputPaths.named(tmp_path, str(n)) for n in range(6)]
    for animal, (removed, hidden) in zip(animals, [(0.9, 0), (0, 0), (0, 0.6), *[(0.1, 0)] * 3], strict=True):
        row = {
            "name": "frontal",
            "hemisphere": "L",
            "thickness_mean_mm": rng.random(),
            "volume_mm3": rng.random(),
        }
        write_table(
            animal.path("lobe_table"), [row | {"damaged_share": removed + hidden, "hidden_share": hidden}]
        )
    design = SimpleNamespace(animals=animals, signs=np.ones(6))
    assert np.isfinite(RegionalValues.of(design, measure).values).sum() == count


def test_a_region_that_never_varies_has_no_effect_size(tmp_path):
    animals = [OutputPaths(tmp_path, str(n), "ab"[n // 8]) for n in range(16)]
    design = Design.of(Formula.parsed("session"), None, Cohort(animals, {}))
    regional = RegionalValues([("lobes", name, "L") for name in "ab"], np.tile([0.0, 5], (16, 1)))
    ((_, rows),) = fit_regions(design, regional, 9, 0)
    assert {row[name] for row in rows for name in SIZE_COLUMNS} == {None}
