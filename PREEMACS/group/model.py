"""A linear model of a group, before it is fitted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from PREEMACS.group.cohort import MEASURES, Cohort, scans_of
from PREEMACS.group.design import Design
from PREEMACS.group.formula import Formula
from PREEMACS.group.participants import Participants
from PREEMACS.group.settings import GroupSettings
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.references.space import TEMPLATE, Space
from PREEMACS.stats.combat import MIN_SCANS, harmonized


@dataclass(frozen=True)
class Model:
    """What is tested, in which animals, and on which mesh."""

    settings: GroupSettings
    formula: Formula
    design: Design
    table_name: str | None  # of the participants table
    unit: str
    atlases: list[str]  # those that the user chose, if any
    space: Space

    @property
    def has_map(self) -> bool:
        """Whether the measure is tested at each vertex, and not only in regions."""
        return MEASURES[self.formula.measure].has_map

    @property
    def sources(self) -> list[OutputPaths]:
        """The scans and averages that the results rest on. A rate also rests on its sessions."""
        animals = self.design.animals
        return [*animals, *(scan for animal in animals for scan in scans_of(animal))]

    @property
    def cautions(self) -> list[str]:
        """The warnings that are known before the fit."""
        if self.formula.site and self.sites is None:
            lone = f"A {self.formula.site} has only one scan, so no harmonized values are written."
            return [*self.design.cautions, lone]
        return self.design.cautions

    @property
    def request(self) -> dict[str, Any]:
        """The options that tell this model from others, so that only a repeat replaces its results."""
        settings = self.settings
        optional = {
            "Compare": settings.compare,
            "EqualVariance": settings.equal_variance,
            "Side": self.design.side,
            "Atlases": self.atlases,
            "Space": str(self.space) if self.space.is_standard else None,
        }
        return {
            "Formula": "".join(self.formula.text.lower().split()),
            "FWHMmm": settings.fwhm_mm,
            "Table": self.table_name,
            "Subjects": sorted(settings.subjects),
            "Sessions": sorted(settings.sessions),
            **{key: value for key, value in optional.items() if value},
        }

    @property
    def sites(self) -> np.ndarray | None:
        """Each scan's site, if the model has sites and all are large enough to harmonize."""
        if self.formula.site not in self.design.values:
            return None
        sites = np.array(self.design.values[self.formula.site])
        return sites if np.unique(sites, return_counts=True)[1].min() >= MIN_SCANS else None

    def harmonized(self, values: np.ndarray, known: np.ndarray) -> np.ndarray | None:
        """Return values (scan, place) without the sites' differences, or None if there are no `sites`.

        The effects of the terms that involve no site are kept.
        """
        if (sites := self.sites) is None:
            return None
        terms = [term for term in self.design.coding.tested if self.formula.site in term.variables]
        of_sites = [column for term in terms for column in term.columns]
        return harmonized(values, known, sites, np.delete(self.design.matrix, [0, *of_sites], 1))


def plan_models(
    formula: Formula, table: Participants | None, cohort: Cohort, atlases: list[str], settings: GroupSettings
) -> list[Model]:
    """Return the formula's model in each space. A measure that has no map needs only one."""
    design = Design.of(formula, table, cohort.with_measure(formula.measure), settings)
    unit = Cohort(design.animals, {}).unit(formula.measure)
    spaces = settings.spaces if MEASURES[formula.measure].has_map else [TEMPLATE]
    table_name = table.path.name if table else None
    return [Model(settings, formula, design, table_name, unit, atlases, space) for space in spaces]
