"""Fitting a model in each region of the animals' atlases."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import stats

from PREEMACS.group.asymmetry import side_pairs
from PREEMACS.group.cohort import MEASURES, myelin_gains, regional_rows
from PREEMACS.group.design import Design
from PREEMACS.stats.effect_sizes import smallest_effect, standardized
from PREEMACS.stats.inference import ALPHA, Finding
from PREEMACS.surface.tables import Row

Region = tuple[str, str, str | None]

REGION = ("atlas", "name", "hemisphere")  # the columns that name a Region
SIZE_COLUMNS = (
    "sd",
    "effect_in_sd",
    "ci95_low_in_sd",
    "ci95_high_in_sd",
    "smallest_effect",
    "smallest_effect_fwe",
)
MAX_HIDDEN_SHARE = 0.02  # a region's size lacks whatever a void hides
MAX_DAMAGED_SHARE = 0.5  # the mean of a smaller remnant says little of its region


@dataclass(frozen=True)
class RegionalValues:
    """One measure of each of a design's scans, in each region."""

    regions: list[Region]
    values: np.ndarray  # (scan, region), with NaN where a scan has none

    @classmethod
    def of(cls, design: Design, measure: str, atlases: Collection[str] = ()) -> "RegionalValues":
        """Read the regions of some atlases, or by default of all."""
        numbers: dict[Region, int] = {}
        rows = []
        for animal in design.animals:
            chosen = [row for row in regional_rows(animal) if not atlases or row["atlas"] in atlases]
            own = _values(chosen, measure)
            places = [numbers.setdefault(region, len(numbers)) for region in own]
            rows.append((np.array(places, int), np.array(list(own.values()), "f8")))
        values = np.full((len(rows), len(numbers)), np.nan)
        for row, (own_places, found) in zip(values, rows, strict=True):
            row[own_places] = found
        gains = myelin_gains(design.animals) if measure == "myelin" else design.signs
        has_any = np.isfinite(values).any(0)
        return cls(list(compress(numbers, has_any)), gains[:, None] * values[:, has_any])

    def of_region(self, row: Row) -> np.ndarray:
        """Return each scan's value in the region that a table's row names."""
        return self.values[:, self._numbers[region_of(row)]]

    @cached_property
    def _numbers(self) -> dict[Region, int]:
        return {region: n for n, region in enumerate(self.regions)}


class RegionTest(NamedTuple):
    """One contrast's results in the regions."""

    finding: Finding
    rows: list[Row]  # the columns of regions.tsv, and SIZE_COLUMNS

    @property
    def with_p(self) -> list[Row]:
        """The rows of the regions in which there are enough animals for a valid test."""
        return [row for row in self.rows if row["p"] is not None]

    @property
    def significant(self) -> list[Row]:
        """The rows that pass either correction, strongest first."""
        passed = [row for row in self.with_p if min(row["p_fwe"], row["p_fdr"]) <= ALPHA]
        return sorted(passed, key=lambda row: row["p"])


def region_of(row: Row) -> Region:
    return row["atlas"], row["name"], row["hemisphere"]


def region_cells(region: Region) -> Row:
    return dict(zip(REGION, region, strict=True))


def fit_regions(design: Design, regional: RegionalValues, permutations: int, seed: int) -> list[RegionTest]:
    """Test each contrast in all regions as one family. The list is empty if no region has enough animals."""
    known = np.isfinite(regional.values)
    places = np.flatnonzero(design.testable(known))
    if not places.size:
        return []
    values, known = np.nan_to_num(regional.values[:, places]), known[:, places]
    regions = [regional.regions[place] for place in places]
    counts = [len(set(design.subjects[has])) for has in known.T]
    atlases = np.array([atlas for atlas, _, _ in regions])
    tests = []
    for contrast in design.contrasts:
        finding = design.fit(contrast, values, known, permutations, seed, parts=atlases)
        columns = {"mean": values.sum(0) / known.sum(0)} | _columns(finding)
        rows = []
        for n, region in enumerate(regions):
            cells = {name: float(own[n]) if np.isfinite(own[n]) else None for name, own in columns.items()}
            rows.append({"contrast": contrast.title, **region_cells(region), **cells, "n": counts[n]})
        tests.append(RegionTest(finding, rows))
    return tests


def _columns(found: Finding) -> dict[str, np.ndarray]:
    """Return a finding's statistics by the names of their columns, with NaN for those that it lacks."""
    nothing, freedom = np.full(len(found.p), np.nan), found.degrees_of_freedom
    effect = nothing if found.effect is None else found.effect
    error = nothing if found.standard_error is None else found.standard_error
    critical = stats.t.isf(ALPHA / 2, freedom)
    error_if_varying = np.where(np.isnan(found.spread), np.nan, error)
    sizes = (
        found.spread,
        *standardized(effect, error_if_varying, found.spread, freedom),
        smallest_effect(error_if_varying, critical, freedom),
        smallest_effect(error_if_varying, found.critical, freedom),
    )
    return {
        "effect": effect,
        "ci95_low": effect - critical * error,
        "ci95_high": effect + critical * error,
        "t": nothing if found.effect is None else found.statistic,
        "F": found.statistic if found.effect is None else nothing,
        "df": freedom,
        "p": found.p,
        "p_fwe": found.p_fwe,
        "p_fdr": found.p_fdr,
        **dict(zip(SIZE_COLUMNS, sizes, strict=True)),
    }


def _values(rows: list[Row], measure: str) -> dict[Region, float | None]:
    """Return one scan's measure in each region. An asymmetry belongs to neither hemisphere."""
    if measure != "asymmetry":
        return {region_of(row): _value(row, measure) for row in rows}
    pairs = [(left, _value(left, measure), _value(right, measure)) for left, right in side_pairs(rows)]
    return {(row["atlas"], row["name"], None): left - right for row, left, right in pairs if left and right}


def _value(row: Row, measure: str) -> float | None:
    """Return a region's measure for a model, or None if damage leaves too little to judge it by."""
    if MEASURES[measure].has_map:
        is_lost = (row.get("damaged_share") or 0) > MAX_DAMAGED_SHARE
    else:
        is_lost = (row.get("hidden_share") or 0) > MAX_HIDDEN_SHARE
    return None if is_lost else row.get(MEASURES[measure].column)
