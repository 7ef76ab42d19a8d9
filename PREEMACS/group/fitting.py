"""Fitting a model at the vertices and in the regions, and what it has found."""

import logging
from dataclasses import dataclass

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.group.centiles import centile_rows
from PREEMACS.group.common_cortex import CommonCortex
from PREEMACS.group.contrasts import Contrast
from PREEMACS.group.design import Design
from PREEMACS.group.model import Model
from PREEMACS.group.regional import RegionalValues, RegionTest, fit_regions
from PREEMACS.group.vertexwise import VertexFit, VertexTest, fit_vertices
from PREEMACS.stats.inference import ALPHA, Finding
from PREEMACS.surface.tables import Row

NO_TEST = (
    "no valid test exists for so few animals, so the estimates stand alone. Each group needs about three. "
    "Test one animal by --compare, or give --equal-variance if you know that the groups vary alike."
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FittedContrast:
    """One contrast's tests. Either is None if the model could not be fitted there."""

    design: Design
    contrast: Contrast
    vertices: VertexTest | None
    regions: RegionTest | None

    @property
    def findings(self) -> list[Finding]:
        return [test.finding for test in (self.vertices, self.regions) if test]

    @property
    def conclusion(self) -> str:
        """How many clusters, vertices and regions are significant, or else why nothing was tested."""
        title, counts, untested = self.contrast.title, [], []
        if self.vertices and self.vertices.has_p.any():
            counts.append(f"clusters {len(self.vertices.clusters)}")
        for places, test in (("vertices", self.vertices), ("regions", self.regions)):
            if test is None:
                continue
            has_p = np.isfinite(test.finding.p)
            if has_p.any():
                counts.append(f"{places} {(test.finding.p_fwe <= ALPHA).sum()}")
            if not has_p.all():
                untested.append(f"{(~has_p).sum()} {places}")
        if not counts:
            return f"{title}: {self.design.adjustment.untested.get(title, NO_TEST)}"
        text = f"{title}, at family-wise p <= {ALPHA}: {', '.join(counts)}."
        if untested:
            text += f" In {' and '.join(untested)}, too few animals are left for a valid test."
        if self.vertices and (rivals := self.vertices.finding.rivals).size:
            names = ", ".join(f"sub-{subject}" for subject in self.design.subjects[rivals])
            text += (
                f" Tested in its place, {names} stood out as much as some of its departures, "
                "which are therefore no findings: look at their surfaces."
            )
        return text


@dataclass(frozen=True)
class FittedModel:
    """All that a model has found."""

    model: Model
    cortex: CommonCortex
    contrasts: list[FittedContrast]
    vertices: VertexFit | None
    regional: RegionalValues
    harmonized_regions: np.ndarray | None  # like `regional.values`, if the model has sites
    centiles: list[Row]  # if one animal is compared with the others
    cautions: list[str]

    @property
    def region_rows(self) -> list[Row]:
        """A row for each contrast in each region."""
        return [row for fitted in self.contrasts if fitted.regions for row in fitted.regions.rows]

    @property
    def atlases(self) -> list[str]:
        """The atlases in whose regions the model was fitted."""
        return list(dict.fromkeys(row["atlas"] for row in self.region_rows))


def fit_model(model: Model, cortex: CommonCortex) -> FittedModel:
    """Test each of a model's contrasts at the vertices of `cortex`, and in the animals' regions."""
    design, settings = model.design, model.settings
    vertices = fit_vertices(model, cortex) if model.has_map else None
    regional = RegionalValues.of(design, model.formula.measure, model.atlases)
    regions = fit_regions(design, regional, settings.permutations, settings.seed)
    if not (vertices or regions):
        remedy = (
            "choose another --atlas"
            if model.atlases
            else f"run `preemacs surface` on {design.animals[0].out}"
        )
        raise InputError(f"Too few animals have their {model.formula.measure}: {remedy}.")
    contrasts = [
        FittedContrast(
            design, contrast, vertices.tests[n] if vertices else None, regions[n] if regions else None
        )
        for n, contrast in enumerate(design.contrasts)
    ]
    centiles = centile_rows(regions[0], regional, design.case) if regions and design.case is not None else []
    known, cautions = np.isfinite(regional.values), model.cautions
    harmonized = model.harmonized(regional.values, known) if regions else None
    if harmonized is not None and np.isfinite(harmonized).sum() < known.sum() / 2:
        cautions = [*cautions, "Most values could not be harmonized, as a site has too few of them."]
        log.warning(cautions[-1])
    return FittedModel(model, cortex, contrasts, vertices, regional, harmonized, centiles, cautions)
