import warnings

import numpy as np
import pandas as pd
import pytest
from neuroCombat import neuroCombat

from PREEMACS.stats.combat import harmonized

SITES = np.repeat(["a", "b", "c"], [9, 6, 5])


@pytest.fixture
def study(rng):
    ages, numbers = rng.uniform(2, 9, 20), np.unique(SITES, return_inverse=True)[1]
    noise = rng.normal(0, 0.05, (20, 40)) * (1 + numbers[:, None])
    return 2 - 0.05 * ages[:, None] + rng.normal(0, 0.2, (3, 40))[numbers] + noise, ages


def test_it_gives_what_neurocombat_does(study):
    values, ages = study
    with warnings.catch_warnings(action="ignore"):
        theirs = neuroCombat(
            values.T, pd.DataFrame({"site": SITES, "age": ages}), "site", continuous_cols=["age"]
        )
    assert harmonized(values, values > 0, SITES, 1e10 * ages[:, None]) == pytest.approx(
        theirs["data"].T, abs=1e-4
    )


def test_a_missing_value_takes_little_from_the_others_and_a_lacking_site_leaves_none(study):
    (values, ages), known = study, np.ones((20, 40), bool)
    whole = harmonized(values, known, SITES, ages[:, None])
    known[0, 0] = known[16:, 1] = False
    found = harmonized(np.where(known, values, 99), known, SITES, ages[:, None])
    assert np.isnan(found[:, 1]).all() and np.isnan(found).sum() == 21
    assert np.nanmax(abs(found - whole)) < 0.03
