"""Fitting a model at each vertex of a common mesh."""

import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from PREEMACS.group.asymmetry import left_less_right
from PREEMACS.group.cohort import maps, myelin_gains
from PREEMACS.group.common_cortex import CommonCortex
from PREEMACS.group.model import Model
from PREEMACS.outputs.layout import SIDES
from PREEMACS.stats.effect_sizes import smallest_effect
from PREEMACS.stats.inference import ALPHA, Finding

SAMPLED_VERTICES = 500  # enough for the median of the smallest effect, which is slow to find

log = logging.getLogger(__name__)


class Cluster(NamedTuple):
    """A row of a table of significant clusters."""

    hemisphere: str
    lobe: str
    area_mm2: float
    mean_effect: float | None
    p_cluster: float
    peak_statistic: float
    peak_p_fwe: float
    peak_vertex: int  # counted within its hemisphere
    x: float  # of the peak, in the template's mm
    y: float
    z: float


@dataclass(frozen=True)
class VertexTest:
    """One contrast's results at the vertices."""

    tested: np.ndarray  # marks the vertices that `finding` has values for
    finding: Finding
    clusters: list[Cluster]  # largest first
    scan_means: dict[str, np.ndarray]  # each scan's value behind each finding, by its description

    @property
    def has_p(self) -> np.ndarray:
        """Marks the tested vertices at which there are enough animals for a valid test."""
        return np.isfinite(self.finding.p)

    @property
    def maps(self) -> dict[str, np.ndarray]:
        """The statistics on the whole mesh, by their names in files. An untested vertex has a p of 1."""
        found = self.finding
        sizes = {found.statistic_name: found.statistic, "effect": found.effect}
        p_values = {"p": found.p, "pfwe": found.p_fwe, "pfdr": found.p_fdr, "pcluster": found.p_cluster}
        whole = {name: self._on_whole_mesh(own, 0) for name, own in sizes.items() if own is not None}
        return whole | {name: self._on_whole_mesh(own, 1) for name, own in p_values.items()}

    def smallest_effect(self) -> float | None:
        """Return the effect that would be found at a typical vertex, or None for a test that has no t."""
        found, valid = self.finding, np.flatnonzero(self.has_p)
        if found.standard_error is None or not valid.size:
            return None
        some = valid[:: max(len(valid) // SAMPLED_VERTICES, 1)]
        sizes = smallest_effect(
            found.standard_error[some], found.critical[some], found.degrees_of_freedom[some]
        )
        return float(np.median(sizes))

    def _on_whole_mesh(self, values: np.ndarray, elsewhere: float) -> np.ndarray:
        whole = np.full(len(self.tested), elsewhere, "f8")
        whole[self.tested] = values
        return whole


@dataclass(frozen=True)
class VertexFit:
    """A model's results at the vertices."""

    tested: np.ndarray
    count: np.ndarray  # of the scans that have each vertex
    harmonized: np.ndarray | None  # (scan, vertex), if the model has sites
    tests: list[VertexTest]  # one for each contrast


def fit_vertices(model: Model, cortex: CommonCortex) -> VertexFit:
    """Smooth the animals' maps, and test each contrast wherever enough animals have a value."""
    design, settings = model.design, model.settings
    values, known = _smoothed_maps(model, cortex)
    tested, count = design.testable(known), known.sum(0)
    sheet = cortex.sheet(tested)
    harmonized = model.harmonized(values, known)
    values, known = values[:, tested], known[:, tested]
    tests = []
    for contrast in design.contrasts:
        log.debug("Resampling for %s", contrast.title, extra={"running": True})
        finding = design.fit(contrast, values, known, settings.permutations, settings.seed, sheet)
        clusters = _clusters(finding, cortex, tested)
        places = _places_of_findings(finding, clusters)
        means = {title: _scan_means(values, known, sheet.areas_mm2, own) for title, own in places.items()}
        tests.append(VertexTest(tested, finding, list(clusters.values()), means))
    return VertexFit(tested, count, harmonized, tests)


def _smoothed_maps(model: Model, cortex: CommonCortex) -> tuple[np.ndarray, np.ndarray]:
    """Return the values that are modelled, and where they are known, both as (scan, vertex)."""
    measure, design = model.formula.measure, model.design
    values, known = maps(design.animals, "thickness" if measure == "asymmetry" else measure, cortex.space)
    if measure == "myelin":
        values *= myelin_gains(design.animals)[:, None]
    values = cortex.smoothed(values, known, model.settings.fwhm_mm)
    if measure == "asymmetry":
        values, known = left_less_right(values, known)
        values *= design.signs[:, None]
    return values, known


def _clusters(finding: Finding, cortex: CommonCortex, tested: np.ndarray) -> dict[int, Cluster]:
    """Return the significant clusters by their numbers in `finding`, largest first."""
    vertices, areas_mm2 = np.flatnonzero(tested), cortex.mesh.vertex_areas[tested]
    clusters = {}
    for number in np.unique(finding.clusters[finding.p_cluster <= ALPHA]):
        own = np.flatnonzero(finding.clusters == number)
        peak = own[abs(finding.statistic[own]).argmax()]
        # This holds on every mesh, since the right hemisphere never has more vertices than the left.
        side, vertex = divmod(int(vertices[peak]), cortex.space.vertices[0])
        clusters[number] = Cluster(
            SIDES[side],
            cortex.lobe_at(vertices[peak]),
            areas_mm2[own].sum(),
            None if finding.effect is None else np.average(finding.effect[own], weights=areas_mm2[own]),
            finding.p_cluster[peak],
            finding.statistic[peak],
            finding.p_fwe[peak],
            vertex,
            *cortex.mesh.points[vertices[peak]],
        )
    return dict(sorted(clusters.items(), key=lambda item: -item[1].area_mm2))


def _places_of_findings(finding: Finding, clusters: dict[int, Cluster]) -> dict[str, np.ndarray]:
    """Mark the vertices of each cluster, and the strongest significant vertex that is in none of them."""
    places = {}
    for rank, (number, cluster) in enumerate(clusters.items(), 1):
        title = f"Cluster {rank}: {cluster.lobe} {cluster.hemisphere}, {cluster.area_mm2:.0f} mm²"
        places[title] = finding.clusters == number
    outside = (finding.p_fwe <= ALPHA) & ~np.isin(finding.clusters, list(clusters))
    if outside.any():
        peak = np.flatnonzero(outside)[abs(finding.statistic[outside]).argmax()]
        places["The strongest vertex outside the clusters"] = np.arange(len(outside)) == peak
    return places


def _scan_means(
    values: np.ndarray, known: np.ndarray, areas_mm2: np.ndarray, place: np.ndarray
) -> np.ndarray:
    """Return each scan's mean over the marked vertices, or NaN if it lacks half of their area."""
    weights = known[:, place] * areas_mm2[place]
    is_covered = weights.sum(1) > areas_mm2[place].sum() / 2
    return (values[:, place] * weights).sum(1) / np.where(is_covered, weights.sum(1), np.nan)
