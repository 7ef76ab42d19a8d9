"""The tables and mean maps of all animals that count."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from PREEMACS.errors import InputError
from PREEMACS.group.asymmetry import asymmetry_row, left_less_right, side_pairs
from PREEMACS.group.cohort import (
    Cohort,
    engine,
    identity,
    maps,
    method,
    myelin_gains,
    regional_rows,
    time_unit,
    with_myelin_gain,
)
from PREEMACS.group.common_cortex import CommonCortex
from PREEMACS.group.participants import Participants
from PREEMACS.group.regional import REGION
from PREEMACS.outputs.layout import AveragePaths, OutputPaths
from PREEMACS.outputs.state import verdict
from PREEMACS.references.space import TEMPLATE
from PREEMACS.stats.missing import known_mean, known_sd
from PREEMACS.surface.tables import Row

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class MeanMaps:
    """Each vertex's mean and SD over the animals that have it, or 0 where there are too few."""

    mean: np.ndarray
    sd: np.ndarray
    count: np.ndarray
    animal_count: int

    @classmethod
    def of(cls, scans: Sequence[OutputPaths], values: np.ndarray, known: np.ndarray) -> "MeanMaps":
        """Average maps (scan, vertex), in which an animal counts once however often it was scanned."""
        subjects, numbers = np.unique([scan.subject for scan in scans], return_inverse=True)
        if len(subjects) < len(scans):
            members = sparse.csr_array((np.ones(len(scans), "f4"), (numbers, range(len(scans)))))
            sessions = members @ known
            values, known = members @ values / sessions.clip(1), sessions > 0
        return cls(known_mean(values, known), known_sd(values, known), known.sum(0), len(subjects))


@dataclass(frozen=True)
class MeasureMaps:
    """A group's maps of one measure on one mesh."""

    measure: str
    unit: str
    cortex: CommonCortex
    fwhm_mm: float
    unsmoothed: MeanMaps
    smoothed: MeanMaps
    by_scan: dict[str, np.ndarray]  # smoothed


@dataclass(frozen=True)
class GroupSummary:
    """A cohort's tables and maps. Each is made when it is asked for, so that a large study fits in memory."""

    cohort: Cohort
    table: Participants | None
    cortices: list[CommonCortex]
    fwhm_mm: float
    gains: dict[OutputPaths, float]  # for the scans that have a myelin map

    def tables(self) -> dict[str, Iterator[Row]]:
        """Return the rows of each table, by its name. A table may have none."""
        scans = self.cohort.animals
        return {
            "morph": tidy_rows(scans, self.table, self.gains),
            "rates": tidy_rows(self.cohort.with_measure("rate").animals, self.table, {}),
            "asymmetry": (
                identity(scan) | asymmetry_row(left, right)
                for scan in scans
                for left, right in side_pairs(regional_rows(scan))
            ),
            "left_out": ({"animal": name, "reason": why} for name, why in self.cohort.left_out.items()),
        }

    def measures(self) -> Iterator[MeasureMaps]:
        """Yield the maps of each measure that some animal has, on each mesh."""
        for measure in ("thickness", "myelin", "rate"):
            members = self.cohort.with_measure(measure)
            if not members.animals:
                continue
            try:
                unit = members.unit(measure)
            except InputError as error:  # rates in two units cannot be averaged
                log.warning(error)
                continue
            for cortex in self.cortices:
                yield from self._on_mesh(members.animals, measure, unit, cortex)

    def _on_mesh(
        self, scans: list[OutputPaths], measure: str, unit: str, cortex: CommonCortex
    ) -> Iterator[MeasureMaps]:
        """Yield a measure's maps, and for thickness on the symmetric template also those of its asymmetry."""

        def averaged(name: str, values: np.ndarray, smooth: np.ndarray, known: np.ndarray) -> MeasureMaps:
            plain, smoothed = MeanMaps.of(scans, values, known), MeanMaps.of(scans, smooth, known)
            by_scan = {scan.name: own for scan, own in zip(scans, smooth, strict=True)}
            return MeasureMaps(name, unit, cortex, self.fwhm_mm, plain, smoothed, by_scan)

        values, known = maps(scans, measure, cortex.space)
        if measure == "myelin":
            values *= np.array([self.gains[scan] for scan in scans])[:, None]
        smooth = cortex.smoothed(values, known, self.fwhm_mm)
        yield averaged(measure, values, smooth, known)
        if measure == "thickness" and cortex.space == TEMPLATE:
            values = left_less_right(values, known)[0]
            smooth, known = left_less_right(smooth, known)
            yield averaged("asymmetry", values, smooth, known)


def summarize(
    cohort: Cohort, table: Participants | None, cortices: list[CommonCortex], fwhm_mm: float
) -> GroupSummary:
    """Return the summary of a cohort, with maps on each of the `cortices`."""
    with_myelin = cohort.with_measure("myelin").animals
    gains = dict(zip(with_myelin, myelin_gains(with_myelin).tolist(), strict=True))
    return GroupSummary(cohort, table, cortices, fwhm_mm, gains)


def tidy_rows(
    animals: Sequence[OutputPaths], table: Participants | None, gains: Mapping[OutputPaths, float]
) -> Iterator[Row]:
    """Yield one row for each region and side of each animal, all with the same columns."""
    measures: Row = dict.fromkeys(REGION)
    for path in (animal.region_table(atlas) for animal in animals for atlas in animal.segmentations):
        with path.open(encoding="utf-8") as stream:
            measures |= dict.fromkeys(stream.readline().split())
    for animal in animals:
        first = identity(animal)
        if isinstance(animal, AveragePaths):
            last = {"time_unit": time_unit(animal)}
        else:
            first |= {"verdict": verdict(animal), "engine": engine(animal)}
            last = {"method": method(animal)}
        ours = {*first, *measures, *last, "method"}
        theirs = table.described(animal) if table else {}
        renamed = {f"participant_{name}" if name in ours else name: cell for name, cell in theirs.items()}
        blank = first | renamed | measures | last
        for row in regional_rows(animal):
            yield blank | with_myelin_gain(row, gains.get(animal, 1))
