"""A model at each vertex: its maps, clusters and figures."""

import logging
from dataclasses import dataclass

import numpy as np

from PREEMACS.commands.group_draft import Draft
from PREEMACS.commands.group_mesh import GroupMesh
from PREEMACS.commands.group_model import Model
from PREEMACS.commands.group_outcome import Outcome
from PREEMACS.group.asymmetry import left_less_right
from PREEMACS.group.cohort import maps, myelin_gains
from PREEMACS.report.surface_views import painted, spread
from PREEMACS.stats.effect_sizes import smallest_effect
from PREEMACS.stats.inference import ALPHA, Finding
from PREEMACS.system.files import write_table

CORRECTIONS = {"pcluster": "cluster-wise FWE", "pfwe": "vertex-wise FWE", "pfdr": "FDR"}
SAMPLED_VERTICES = 500  # for the usual size of the smallest effect

log = logging.getLogger(__name__)


def write_vertices(model: Model, mesh: GroupMesh, outcomes: list[Outcome], draft: Draft) -> None:
    """Test the vertices, write their files, and add to the outcomes."""
    design, (values, known) = model.design, _smoothed_maps(model, mesh)
    tested = design.testable(known)
    sheet = mesh.common.sheet(tested)
    mesh.write_maps(draft.folder, "desc-tested_mask", {"tested": tested})
    mesh.write_maps(draft.folder, "stat-count_statmap", {"count": known.sum(0)})
    if model.sites is not None:
        adjusted = zip(
            (scan.name for scan in design.animals),
            np.nan_to_num(model.harmonized(values, known)),
            strict=True,
        )
        mesh.write_maps(draft.folder, f"desc-harmonized_{model.formula.measure}", dict(adjusted))
    values, known = values[:, tested], known[:, tested]
    for outcome in outcomes:
        log.debug("Resampling for %s", outcome.title, extra={"running": True})
        outcome.note(
            finding := design.fit(outcome.contrast, values, known, model.permutations, model.seed, sheet)
        )
        found = _Found(model, mesh, tested, finding)
        found.write_maps(outcome, draft)
        found.write_figures(outcome, draft)
        found.describe(outcome, values, known, draft)


def _smoothed_maps(model: Model, mesh: GroupMesh) -> tuple[np.ndarray, np.ndarray]:
    measure, design = model.formula.measure, model.design
    values, known = maps(design.animals, "thickness" if measure == "asymmetry" else measure, mesh.space)
    if measure == "myelin":
        values *= myelin_gains(design.animals)[:, None]
    values = mesh.common.smoothed(values, known, model.fwhm_mm)
    if measure == "asymmetry":
        values, known = left_less_right(values, known)
        values *= design.signs[:, None]
    return values, known


@dataclass(frozen=True)
class _Found:
    model: Model
    mesh: GroupMesh
    tested: np.ndarray
    finding: Finding

    @property
    def _chances(self) -> dict[str, np.ndarray]:
        found = self.finding
        return {"p": found.p, "pfwe": found.p_fwe, "pfdr": found.p_fdr, "pcluster": found.p_cluster}

    def write_maps(self, outcome: Outcome, draft: Draft) -> None:
        sizes = {self.finding.statistic_name: self.finding.statistic, "effect": self.finding.effect}
        for name, values in (sizes | self._chances).items():
            if values is not None:
                ending = f"contrast-{outcome.contrast.label}_stat-{name}_statmap"
                self.mesh.write_maps(
                    draft.folder, ending, {name: self._everywhere(values, name not in sizes)}
                )

    def write_figures(self, outcome: Outcome, draft: Draft) -> None:
        finding, views = (
            self.finding,
            self.mesh.views[: 2 if self.model.formula.measure == "asymmetry" else 4],
        )
        if finding.effect is None:
            shown, label, colours = np.nan_to_num(finding.statistic), f"F of {outcome.title}", "YlOrRd"
        else:
            shown, label, colours = finding.effect, f"{self.model.axis}: {outcome.title}", "RdBu_r"
        for name, title in CORRECTIONS.items():
            if (passed := self._chances[name] <= ALPHA).any() or name == "pcluster":
                text = (
                    f"{label}. Outlined: p ≤ {ALPHA}, {title}"
                    if np.isfinite(finding.p).any()
                    else f"{label}. Not tested"
                )
                limits, outlined = spread(shown, finding.effect is not None), self._everywhere(passed)
                figure = painted(views, self._everywhere(shown), self.tested, text, limits, colours, outlined)
                outcome.figures.append(
                    draft.write_figure(f"contrast-{outcome.contrast.label}_desc-{name}_surface", figure)
                )

    def describe(self, outcome: Outcome, values: np.ndarray, known: np.ndarray, draft: Draft) -> None:
        """Add the counts, the clusters and their animals. `values` and `known` are of the tested vertices."""
        finding, valid = self.finding, np.flatnonzero(np.isfinite(self.finding.p))
        outcome.untested["vertices"] = len(finding.p) - len(valid)
        if not valid.size:
            return
        clusters = self.mesh.common.cluster_rows(finding, self.tested, ALPHA)
        outcome.clusters, passed = list(clusters.values()), finding.p_fwe <= ALPHA
        outcome.counts |= {"clusters": len(clusters), "vertices": int(passed.sum())}
        outcome.rivals = [f"sub-{subject}" for subject in self.model.design.subjects[finding.rivals]]
        if clusters:
            write_table(draft.folder / f"contrast-{outcome.contrast.label}_clusters.tsv", outcome.clusters)
        if finding.standard_error is not None:
            some = valid[:: max(len(valid) // SAMPLED_VERTICES, 1)]
            sizes = smallest_effect(
                *(one[some] for one in (finding.standard_error, finding.critical, finding.degrees_of_freedom))
            )
            outcome.smallest["at a single vertex"] = float(np.median(sizes))
        places = {
            f"Cluster {n}: {row['lobe']} {row['hemisphere']}, {row['area_mm2']:.0f} mm²": finding.clusters
            == number
            for n, (number, row) in enumerate(clusters.items(), 1)
        }
        if (rest := passed & ~np.isin(finding.clusters, list(clusters))).any():
            peak = np.flatnonzero(rest)[abs(finding.statistic[rest]).argmax()]
            places["The strongest vertex outside the clusters"] = np.arange(len(rest)) == peak
        layout, areas = self.model.layout(outcome.contrast), self.mesh.common.mesh.vertex_areas[self.tested]
        for title, own in places.items():
            weights = known[:, own] * areas[own]
            is_covered = weights.sum(1) > areas[own].sum() / 2
            means = (values[:, own] * weights).sum(1) / np.where(is_covered, weights.sum(1), np.nan)
            outcome.dots.append(layout.plot(title, means))
        outcome.has_findings |= bool(places)

    def _everywhere(self, values: np.ndarray, elsewhere: float = 0) -> np.ndarray:
        whole = np.full(len(self.tested), elsewhere, "f8")
        whole[self.tested] = values
        return whole
