"""Unequal variances, repeated scans and single cases, against other software and known answers."""

import tracemalloc
import warnings

import numpy as np
import pytest
import small_studies
import statsmodels.api as sm
from scipy import stats

from PREEMACS.stats.corrections import predicted
from PREEMACS.stats.covariance import measured
from PREEMACS.stats.effect_sizes import smallest_effect, standardized
from PREEMACS.stats.estimates import evened
from PREEMACS.stats.inference import fit
from PREEMACS.stats.skew import STRAIGHT, straightening
from PREEMACS.stats.variation import Variation
from PREEMACS.system.threads import limited_threads

GROUP = np.repeat([0, 1], [12, 4])
DESIGN = np.column_stack([np.ones(16), GROUP])
ANIMALS = np.repeat(range(12), 3)


def mixed_design(ages, animals=ANIMALS):
    return np.column_stack([np.ones(len(ages)), animals // 6, ages, animals // 6 * ages])


def test_two_groups_get_welchs_test_on_the_animals_that_have_each_place(rng):
    values = rng.normal(size=(16, 6)) * (1 + 2 * GROUP[:, None])
    values[[0, 15], [1, 2]] = np.nan
    found = fit(np.nan_to_num(values), DESIGN, [1], 9, known=np.isfinite(values), variation=Variation(GROUP))
    welch = stats.ttest_ind(values[12:], values[:12], equal_var=False, nan_policy="omit")
    assert [found.statistic, found.degrees_of_freedom, found.p] == pytest.approx(
        np.array([welch.statistic, welch.df, welch.pvalue])
    )


def test_three_groups_get_brown_and_forsythes_test(rng):
    group = np.repeat([0, 1, 2], [9, 4, 5])
    values, design = rng.normal(size=18) * (1 + group), np.column_stack([np.ones(18), group == 1, group == 2])
    found = fit(values[:, None], design, [1, 2], 9, variation=Variation(group))
    theirs = sm.stats.anova_oneway(values, group, "bf")
    assert [*found.statistic, *found.p] == pytest.approx([theirs.statistic, theirs.pvalue])


def test_a_group_of_two_gets_its_estimate_and_no_test(rng):
    values, group = rng.normal(size=(14, 3)), GROUP[:14]
    found = fit(values, DESIGN[:14], [1], 99, variation=Variation(group))
    assert found.effect == pytest.approx(values[12:].mean(0) - values[:12].mean(0))
    assert np.isnan([found.p, found.p_fwe, found.p_fdr, found.statistic, found.standard_error]).all()


def test_where_nothing_varies_there_is_no_finding():
    found = fit(np.tile([0, 1.7], (16, 1)), DESIGN, [1], 99, variation=Variation(GROUP))
    assert [*found.p, *found.p_fwe] == [1, 1, 1, 1]


def test_mixed_estimates_with_missed_visits_are_those_of_statsmodels(rng):
    ages = (rng.uniform(2, 8, (12, 1)) + rng.uniform(0.3, 1.5, (12, 3)).cumsum(1)).ravel() - 6
    design, values = mixed_design(ages), 2 * rng.normal(size=(12, 4))[ANIMALS] + rng.normal(size=(36, 4))
    known = (rng.random(values.shape) > 0.2) | (np.arange(4) == 0)
    with warnings.catch_warnings(action="ignore"):
        models = (
            sm.MixedLM(y[own], design[own], ANIMALS[own]) for y, own in zip(values.T, known.T, strict=True)
        )
        theirs = [model.fit(method="powell", xtol=1e-8) for model in models]
    for column in (1, 2, 3):
        found = fit(values, design, [column], 9, known=known, variation=Variation(0 * ANIMALS, ANIMALS))
        assert found.effect == pytest.approx([one.fe_params[column] for one in theirs], abs=1e-3)
        assert found.standard_error == pytest.approx([one.bse_fe[column] for one in theirs], rel=0.1)


def test_effects_between_and_within_animals_have_their_own_degrees_of_freedom(rng):
    design, values = (
        mixed_design(np.tile([-1.0, 0, 1], 12)),
        rng.normal(size=(12, 3))[ANIMALS] + rng.normal(size=(36, 3)),
    )
    between, within = (fit(values, design, [n], 9, variation=Variation(0 * ANIMALS, ANIMALS)) for n in (1, 3))
    means = values.reshape(12, 3, -1).mean(1)
    assert between.p == pytest.approx(stats.ttest_ind(means[6:], means[:6]).pvalue)
    fixed = [sm.OLS(y, np.column_stack([design[:, 2:], np.eye(12)[ANIMALS]])).fit() for y in values.T]
    assert within.p == pytest.approx([model.pvalues[1] for model in fixed])
    assert [between.degrees_of_freedom[0], within.degrees_of_freedom[0]] == pytest.approx([10, 22])


def test_a_single_case_gets_crawford_and_howells_t_and_can_pass_the_correction(rng):
    values = rng.normal(size=(9, 20)) + 30 * np.outer(np.arange(9) == 0, np.arange(20) == 0)
    design = np.column_stack([np.ones(9), np.arange(9) == 0])
    found = fit(values, design, [1], 999, variation=Variation(np.zeros(9, int), is_single_case=True))
    t = (values[0] - values[1:].mean(0)) / (values[1:].std(0, ddof=1) * np.sqrt(1 + 1 / 8))
    assert [found.statistic, found.p] == pytest.approx(np.array([t, 2 * stats.t.sf(abs(t), 7)]))
    assert found.p_fwe[0] < 0.01 < found.p_fwe[1:].min()


def single_case(values, animals=None, known=None, covariate=None, draws=5000):
    scans = np.arange(len(values)) if animals is None else animals
    design = np.column_stack([np.ones(len(scans)), *([] if covariate is None else [covariate]), scans == 0])
    return fit(
        values, design, [design.shape[1] - 1], draws, 0, None, known, Variation(0 * scans, animals, True)
    )


def test_a_single_case_keeps_the_nominal_rate_where_tails_are_long(rng):
    cohorts = rng.lognormal(0, 0.5, (200, 20, 30))
    found, (_, high) = (
        [single_case(values, draws=199) for values in cohorts],
        stats.binom.interval(0.99, 200, 0.05),
    )
    assert sum(one.p_fwe.min() <= 0.05 for one in found) <= high
    assert sum(one.p_fdr.min() <= 0.05 for one in found) <= high
    assert sum(30 * one.p.min() <= 0.05 for one in found) > 50


@pytest.mark.parametrize("scans", [1, 2])
def test_a_control_that_stands_out_more_costs_the_case_its_weaker_finding(scans, rng):
    animals, values = np.repeat(range(9), scans), rng.normal(size=(9, 20))
    values[[0, 0, 5], [0, 1, 2]] += 1000, 20, 100
    values = values[animals] + rng.normal(0, 0.1, (len(animals), 20))
    found = single_case(values, animals if scans > 1 else None)
    assert found.p_fwe[0] < 0.01 and found.p_fwe[1] == pytest.approx(2 / 9) and found.p[1] < 1e-4
    assert list(found.rivals) == [5 * scans]
    assert abs(found.statistic[1]) < found.critical[1] < abs(found.statistic[0])


def test_normal_controls_seldom_cost_a_case_its_finding(rng):
    cohorts = rng.normal(size=(100, 9, 30))
    cohorts[:, 0, 0] += 6
    found = [single_case(values, draws=199) for values in cohorts]
    assert sum(one.rivals.size > 0 for one in found) <= 10 < sum(one.p_fwe[0] <= 0.05 for one in found) / 4


def test_controls_that_lack_a_place_or_a_peer_are_not_tested_there(rng):
    values, known = rng.normal(size=(10, 20)), np.ones((10, 20), bool)
    values[[0, 3], [0, 1]] += 30, 1000
    known[3, 1] = False
    found = single_case(values, known=known, covariate=np.arange(10) == 7)
    assert found.p_fwe[0] < 0.01 and not found.rivals.size


@pytest.mark.parametrize("skew", [0, 1.5, -1.5])
def test_skew_is_taken_out_of_both_tails(skew, rng):
    shape = small_studies.log_normal(skew or 1e-6)
    values = shape(rng.normal(size=(16, 40000))) * (1 + 2 * GROUP[:, None])
    straight = straightening(values, DESIGN, 1, Variation(GROUP), np.zeros(1), np.array([1, 9]), rng)
    welch = stats.ttest_ind(values[12:], values[:12], equal_var=False)
    sizes = evened(welch.statistic, 1, welch.df, 14)
    before, after = ((own < -2.5).sum() / (own > 2.5).sum() for own in (sizes, straight(sizes)))
    assert 0.75 < after < 1.33 and (abs(np.log(before)) > 1) == bool(skew) == (straight is not STRAIGHT)


def test_skew_of_either_sign_is_found_and_allowed_for_in_both_tails(rng):
    signs = np.repeat([1, -1], 20000)
    values = signs * small_studies.log_normal(1)(rng.normal(size=(16, 40000))) * (1 + 2 * GROUP[:, None])
    straight = straightening(values, DESIGN, 1, Variation(GROUP), np.zeros(1), np.array([1, 9]), rng)
    low, high = straight(np.array([-3, 3]))
    assert high == -low < 2.8 and straight.spreads.min() > 1.1


def test_a_case_keeps_the_nominal_rate_among_eight_whose_peaks_are_five_times_too_common(rng):
    rarities = rng.exponential(1 / 5, (4000, 9))
    p = np.array([predicted(own[1:], own[:1], has_long_tails=False)[0] for own in rarities])
    assert (p <= 0.05).mean() == pytest.approx(0.05, abs=0.01) and (rarities[:, 0] <= 0.05).mean() > 0.2


def test_slopes_of_their_own_give_the_test_of_the_animals_rates(rng):
    ages = np.tile([-1.0, 0, 1], 12)
    values = rng.normal(size=(12, 50))[ANIMALS] * ages[:, None] + rng.normal(0, 0.5, (36, 50))
    rates = (values[2::3] - values[::3]) / 2
    welch = stats.ttest_ind(rates[6:], rates[:6], equal_var=False)
    found = fit(values, mixed_design(ages), [3], 9, variation=Variation(ANIMALS // 6, ANIMALS))
    assert found.p == pytest.approx(welch.pvalue) and found.degrees_of_freedom == pytest.approx(welch.df)


def test_slopes_that_are_asked_for_are_fitted_where_the_values_do_not_show_them(rng):
    design, values = mixed_design(np.tile([-1.0, 0, 1], 12)), rng.normal(size=(36, 1))
    found = fit(values, design, [3], 9, variation=Variation(0 * ANIMALS, ANIMALS, wants_slopes=True))
    rates = values[2::3] - values[::3]
    assert found.p == pytest.approx(stats.ttest_ind(rates[6:], rates[:6]).pvalue)


def test_the_spread_of_the_rates_and_a_sites_noise_are_measured(rng):
    values, design, variation = small_studies.repeated(rng, site_sd=3)
    noises = measured(variation, values, design, np.isfinite(values)).noise_sds
    assert noises[design[:, 4] == 1].mean() / noises[design[:, 4] == 0].mean() == pytest.approx(3, rel=0.1)
    values, design, variation = small_studies.repeated(rng, rate_sd=0.6)
    slopes = measured(variation, values, design, np.isfinite(values)).slopes
    in_noise_sds = 0.6 / np.sqrt(1 - small_studies.CORRELATION)
    same = np.diff(variation.animals) == 0
    assert abs(np.diff(slopes[:, 0]) / np.diff(design[:, 2]))[same] == pytest.approx(in_noise_sds, rel=0.15)


@pytest.mark.slow
def test_a_million_permutations_take_little_memory(rng):
    design, values = np.column_stack([np.ones(100), rng.normal(size=100)]), rng.normal(size=(100, 1))
    tracemalloc.start()
    found = fit(values, design, [1], 1_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6 and found.p_fwe == pytest.approx(found.p, abs=0.01)


def test_a_variable_small_group_keeps_the_nominal_rate_where_pooling_does_not(rng):
    cohorts = rng.normal(size=(400, 16, 30)) * (1 + 2 * GROUP[:, None])
    own, pooled = (
        sum(
            fit(values, DESIGN, [1], 99, n, variation=kind).p_fwe.min() <= 0.05
            for n, values in enumerate(cohorts)
        )
        for kind in (Variation(GROUP), None)
    )
    low, high = stats.binom.interval(0.99, 400, 0.05)
    assert low <= own <= high < 150 < pooled


def test_places_that_lack_one_of_the_small_group_keep_the_nominal_rate(rng):
    cohorts, known = rng.normal(size=(300, 16, 200)) * (1 + 2 * GROUP[:, None]), np.ones((16, 200), bool)
    known[15, 20:] = False
    found = [
        fit(values, DESIGN, [1], 99, n, None, known, Variation(GROUP)) for n, values in enumerate(cohorts)
    ]
    low, high = stats.binom.interval(0.99, 300, 0.05)
    assert low <= sum(one.p_fwe.min() <= 0.05 for one in found) <= high
    assert sum(one.p_fdr.min() <= 0.05 for one in found) <= high


def test_fdr_finds_about_as_much_as_the_pooled_test_where_variances_are_equal(rng):
    group = np.repeat([0, 1], 8)
    design, values = np.column_stack([np.ones(16), group]), rng.normal(size=(16, 20000))
    values[8:, :1000] += 1.7
    own, pooled = (
        (fit(values, design, [1], 99, variation=kind).p_fdr[:1000] <= 0.05).sum()
        for kind in (Variation(group), None)
    )
    assert own > 0.9 * pooled > 40


def test_a_group_with_too_few_repeats_gets_no_test_within_animals(rng):
    animals = np.repeat(range(16), 2 - (np.arange(16) > 13))
    later = np.append(False, animals[1:] == animals[:-1])
    design = np.column_stack([DESIGN[animals], later, later * GROUP[animals]])
    found = fit(
        rng.normal(size=(16, 3))[animals] * 9 + rng.normal(size=(30, 3)),
        design,
        [3],
        9,
        variation=Variation(GROUP[animals], animals),
    )
    assert np.isnan(found.p).all() and np.isfinite(found.effect).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", [*small_studies.NULL_DESIGNS][::2])
def test_null_cohorts_keep_the_nominal_rate(name):
    shares = small_studies.shares_found(*small_studies.NULL_DESIGNS[name], count=100)
    assert max(shares) <= stats.binom.ppf(0.999, 100, 0.05) / 100


@pytest.mark.parametrize("variation", [None, Variation(GROUP)])
def test_results_do_not_depend_on_the_number_of_cores(variation, rng):
    values, found = rng.normal(size=(16, 50)), []
    for count in (1, 3):
        with limited_threads(count):
            found.append(fit(values, DESIGN, [1], 999, variation=variation).p_fwe)
    assert np.array_equal(*found)


def test_evening_keeps_about_the_same_p():
    sizes = stats.t.isf([0.025, 0.005, 1e-4], 6)
    assert stats.t.sf(evened(sizes, 1, 6, 30), 30) == pytest.approx([0.025, 0.005, 1e-4], rel=0.2)
    assert evened(-sizes, 1, 6, 6) == pytest.approx(-sizes)


def test_the_smallest_effect_and_the_intervals_are_those_of_the_noncentral_t():
    error, freedom = np.array([np.sqrt(2 / 8)]), np.array([14.0])
    wanted = sm.stats.tt_ind_solve_power(None, 8, 0.05, 0.8)
    assert smallest_effect(error, stats.t.isf(0.025, freedom), freedom) == pytest.approx(wanted, rel=2e-3)
    size, low, high = standardized(np.array([2.4]), 2 * error, np.array([2.0]), freedom)[:, 0]
    assert [size, *stats.nct.sf(2.4, 14, np.array([low, high]) / error)] == pytest.approx(
        [1.2, 0.025, 0.975], abs=1e-3
    )
