"""The table of all animals' regions, and models of it."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from scipy import stats

from PREEMACS.anatomy.damage import SHARE_COLUMNS
from PREEMACS.group.asymmetry import side_pairs
from PREEMACS.group.cohort import MEASURES, engine, method, myelin_gains, regional_rows, verdict
from PREEMACS.group.design import Design
from PREEMACS.group.participants import Participants
from PREEMACS.outputs.layout import AveragePaths, OutputPaths
from PREEMACS.stats.effect_sizes import smallest_effect, standardized
from PREEMACS.stats.inference import ALPHA, Finding
from PREEMACS.surface.tables import Row

Region = tuple[str, str, str | None]

SIZE_COLUMNS = (
    "sd",
    "effect_in_sd",
    "ci95_low_in_sd",
    "ci95_high_in_sd",
    "smallest_effect",
    "smallest_effect_fwe",
)
REGION = ("atlas", "name", "hemisphere")
LAST_COLUMNS = ("thickness_se_mm", *SHARE_COLUMNS)  # so that scripts find the others where they were
# A size lacks whatever a void hides, and the mean of a remnant says little of its region.
MAX_HIDDEN_SHARE, MAX_DAMAGED_SHARE = 0.02, 0.5


def identity(animal: OutputPaths) -> Row:
    """Return an animal's ID columns, with sub- and ses- so that a spreadsheet leaves 007 alone."""
    return {"participant_id": animal.name if isinstance(animal, AveragePaths) else animal.entities[0]} | (
        {} if isinstance(animal, AveragePaths) else {"session_id": animal.session and animal.entities[1]}
    )


def tidy_rows(animals: Sequence[OutputPaths], table: Participants | None) -> Iterator[Row]:
    """Yield one row for each region and side of each animal, all with the same columns."""
    columns = dict.fromkeys(REGION)
    for path in (animal.region_table(atlas) for animal in animals for atlas in animal.segmentations):
        with path.open(encoding="utf-8") as stream:
            columns |= dict.fromkeys(stream.readline().split())
    measures = dict.fromkeys(sorted(columns, key=LAST_COLUMNS.__contains__))
    for animal in animals:
        is_scan, listed = not isinstance(animal, AveragePaths), table.described(animal) if table else {}
        own = identity(animal) | ({"verdict": verdict(animal), "engine": engine(animal)} if is_scan else {})
        own |= {f"participant_{k}" if k in {*own, *measures, "method"} else k: v for k, v in listed.items()}
        own |= measures | ({"method": method(animal)} if is_scan else {})
        yield from (own | row for row in regional_rows(animal))


@dataclass(frozen=True)
class RegionalValues:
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
        return self.values[:, self._numbers[region_of(row)]]

    @cached_property
    def _numbers(self) -> dict[Region, int]:
        return {region: n for n, region in enumerate(self.regions)}


def region_of(row: Row) -> Region:
    return row["atlas"], row["name"], row["hemisphere"]


def regional_findings(
    design: Design, regional: RegionalValues, permutations: int, seed: int
) -> list[tuple[Finding, list[Row]]]:
    """Test each contrast in all regions as one family, if any can be fitted. Rows have SIZE_COLUMNS too."""
    known = np.isfinite(regional.values)
    if not (places := np.flatnonzero(design.testable(known))).size:
        return []
    values, known, results = np.nan_to_num(regional.values[:, places]), known[:, places], []
    counts = [len(set(design.subjects[has])) for has in known.T]
    atlases = np.array([regional.regions[place][0] for place in places])
    for contrast in design.contrasts:
        found, rows = design.fit(contrast, values, known, permutations, seed, parts=atlases), list[Row]()
        columns = {"mean": values.sum(0) / known.sum(0)} | _columns(found, counts)
        for n, place in enumerate(places):
            row: Row = {"contrast": contrast.title, **dict(zip(REGION, regional.regions[place], strict=True))}
            row |= {name: float(one[n]) if np.isfinite(one[n]) else None for name, one in columns.items()}
            rows.append(row | {"n": counts[n]})
        results.append((found, rows))
    return results


def _columns(found: Finding, counts: list[int]) -> dict[str, np.ndarray]:
    nothing, freedom = np.full(len(counts), np.nan), found.degrees_of_freedom
    effect, error = (nothing if one is None else one for one in (found.effect, found.standard_error))
    reach = stats.t.isf(ALPHA / 2, freedom)
    own_error = np.where(np.isnan(found.spread), np.nan, error)
    smallest = (smallest_effect(own_error, bar, freedom) for bar in (reach, found.critical))
    sizes = *standardized(effect, own_error, found.spread, freedom), *smallest
    return (
        {"effect": effect, "ci95_low": effect - reach * error, "ci95_high": effect + reach * error}
        | {"t": nothing, "F": nothing, found.statistic_name: found.statistic, "df": freedom}
        | {"p": found.p, "p_fwe": found.p_fwe, "p_fdr": found.p_fdr, "n": np.array(counts)}
        | dict(zip(SIZE_COLUMNS, (found.spread, *sizes), strict=True))
    )


def _values(rows: list[Row], measure: str) -> dict[Region, float | None]:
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
