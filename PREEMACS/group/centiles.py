"""Where one animal stands among the others, and the growth chart that they make."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from PREEMACS.group.design import Design
from PREEMACS.group.regional import REGION, RegionalValues, RegionTest, region_cells, region_of
from PREEMACS.surface.tables import Row

CENTILES = (5, 25, 50, 75, 95)
MIN_ANIMALS = 20  # with fewer, the outer centiles are mostly the doubt about the mean
CURVE_POINTS = 30


def centile_rows(test: RegionTest, regional: RegionalValues, case: np.ndarray) -> list[Row]:
    """Return the compared animal's row for each region. Those that could not be fitted come last, empty."""
    rows = [_centile_row(row, regional.of_region(row)[case]) for row in test.rows]
    fitted = {region_of(row) for row in rows}
    lacking = [region for region in regional.regions if region not in fitted]
    return rows + [dict.fromkeys(rows[0]) | region_cells(region) for region in lacking]


def _centile_row(finding: Row, own: np.ndarray) -> Row:
    """Place an animal whose values are `own` among the others (Crawford and Howell 1998)."""
    value, has_test = float(np.nanmean(own)), finding["t"] is not None
    return {name: finding[name] for name in REGION} | {
        "value": value,
        "expected": value - finding["effect"],
        "z": finding["effect_in_sd"],
        "centile": 100 * float(stats.t.cdf(finding["t"], finding["df"])) if has_test else None,
        "p": finding["p"],
        "p_fwe": finding["p_fwe"],
    }


@dataclass(frozen=True)
class GrowthChart:
    """The others' centiles by age, for an animal that is like the compared one in all other terms."""

    design: Design
    column: str  # of the participants table, which holds the age
    ages: np.ndarray  # along the curves
    curve_rows: np.ndarray  # the design's rows for the compared animal at those ages
    like_case: np.ndarray  # each scan's row, with its own age and the compared animal's other values

    @classmethod
    def of(cls, design: Design) -> "GrowthChart | None":
        """Return the chart, if the design has a compared animal, an age and enough others."""
        numbers = [name for name, own in design.values.items() if not isinstance(own[0], str)]
        column = next((name for name in numbers if "age" in name.split("_")), None)
        if design.case is None or not column or len(set(design.subjects[~design.case])) < MIN_ANIMALS:
            return None
        case, own_ages = design.coding.scans[int(design.case.argmax())], np.array(design.values[column])
        added = design.adjustment.matrix[design.case.argmax(), design.matrix.shape[1] :]

        def rows(ages: np.ndarray) -> np.ndarray:
            scans = [{one: age if one.column == column else own for one, own in case.items()} for age in ages]
            return np.hstack([design.coding.rows(scans), np.tile(added, (len(ages), 1))])

        ages = np.linspace(own_ages.min(), own_ages.max(), CURVE_POINTS)
        return cls(design, column, ages, rows(ages), rows(own_ages))

    def curves(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a region's centiles (centile, age), and its values as if all animals were like the case."""
        assert self.design.case is not None
        matrix = np.delete(self.design.adjustment.matrix, self.design.contrasts[0].columns, 1)
        used = np.isfinite(values) & ~self.design.case
        # Each animal counts once, however often it was scanned.
        _, animals, counts = np.unique(self.design.subjects[used], return_inverse=True, return_counts=True)
        shares = 1 / counts[animals]
        inverse = np.linalg.pinv(matrix[used].T * shares @ matrix[used])
        weights = inverse @ (matrix[used].T * shares @ values[used])
        groups = self.design.contrasts[0].variation.groups
        peers = shares * (groups[used] == groups[self.design.case.argmax()])  # the scans of the case's site
        freedom = max(peers.sum() * (1 - matrix.shape[1] / len(counts)), 1)
        variance = peers @ (values - matrix @ weights)[used] ** 2 / freedom
        spread = np.sqrt(variance * (1 + (self.curve_rows @ inverse * self.curve_rows).sum(1)))
        curves = self.curve_rows @ weights + np.outer(stats.t.ppf(np.divide(CENTILES, 100), freedom), spread)
        return curves, values + (self.like_case - matrix) @ weights
