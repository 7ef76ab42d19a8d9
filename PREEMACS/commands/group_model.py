"""One linear model of a group, from its design to its maps, tables and figures."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from PREEMACS.commands.group_mesh import GroupMesh
from PREEMACS.commands.result_folder import Draft
from PREEMACS.errors import InputError
from PREEMACS.group.cohort import MEASURES, maps, myelin_gains
from PREEMACS.group.design import Contrast, Design
from PREEMACS.group.formula import Formula
from PREEMACS.group.inference import CLUSTER_FORMING_P, Finding, fit
from PREEMACS.group.missing import least_animals, testable
from PREEMACS.group.regional import identity, regional_findings
from PREEMACS.io.files import write_json, write_table
from PREEMACS.report.region_plot import region_plot
from PREEMACS.report.surface_views import painted, spread
from PREEMACS.spaces.space import CREDITS, Space
from PREEMACS.surface.tables import Row
from PREEMACS.version import __version__

RECORD = "model.json"
ALPHA = 0.05
ALWAYS_PLOTTED = ("lobes", "aseg")  # other atlases get a figure where they have a finding

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Model:
    formula: Formula
    design: Design
    unit: str
    fwhm_mm: float
    permutations: int
    seed: int
    label: str
    request: dict[str, Any]  # what tells it from other models
    space: Space

    def write(self, mesh: GroupMesh, draft: Draft) -> dict[str, Any]:
        """Fit the model, write its files, and return what its page shows."""
        design, measure = self.design, self.formula.measure
        regions = regional_findings(design, measure, self.permutations, self.seed)
        if regions:
            write_table(draft.folder / "regions.tsv", regions)
        elif not MEASURES[measure].has_map:
            raise InputError(
                f"Too few animals have their {measure}: run `preemacs surface` on {design.animals[0].out}."
            )
        results = [self._regional(contrast, regions, draft) for contrast in design.contrasts]
        if MEASURES[measure].has_map:
            values, known = maps(design.animals, measure, mesh.space)
            if measure == "myelin":
                values *= myelin_gains(design.animals)[:, None]
            tested = testable(design.matrix, known)
            sheet = mesh.common.sheet(tested)
            values = np.ascontiguousarray(mesh.common.smoothed(values, known, self.fwhm_mm)[:, tested])
            mesh.write_maps(draft.folder, "desc-tested_mask", {"tested": tested})
            mesh.write_maps(draft.folder, "stat-count_statmap", {"count": known.sum(0)})
            for contrast, result in zip(design.contrasts, results, strict=True):
                log.debug("Permutations of %s", contrast.title, extra={"running": True})
                settings = self.permutations, self.seed, sheet, known[:, tested]
                finding = fit(values, design.matrix, contrast.columns, *settings)
                result |= self._vertexwise(contrast, finding, tested, mesh, draft)
        self._write_record(draft)
        for result in results:
            result["summary"] = _summary(result)
        content = {"name": self.formula.text, "model": self, "results": results, "alpha": ALPHA}
        content |= {"least_animals": least_animals(design.matrix), "credit": CREDITS.get(self.space.name)}
        return content | {"forming_p": CLUSTER_FORMING_P, "has_map": MEASURES[measure].has_map}

    def _regional(self, contrast: Contrast, regions: list[Row], draft: Draft) -> dict[str, Any]:
        own = [row for row in regions if row["contrast"] == contrast.title]
        found = sorted(
            (row for row in own if min(row["p_fwe"], row["p_fdr"]) <= ALPHA), key=lambda row: row["p"]
        )
        plots = []
        for atlas in dict.fromkeys(row["atlas"] for row in own if row["effect"] is not None):
            if atlas in ALWAYS_PLOTTED or any(row["atlas"] == atlas for row in found):
                figure = region_plot(
                    [row for row in own if row["atlas"] == atlas], self._axis(contrast), ALPHA
                )
                plots.append(draft.write_figure(f"contrast-{contrast.label}_seg-{atlas}_regions", figure))
        return {"title": contrast.title, "regions": found, "plots": plots}

    def _vertexwise(
        self,
        contrast: Contrast,
        finding: Finding,
        tested: np.ndarray,
        mesh: GroupMesh,
        draft: Draft,
    ) -> dict[str, Any]:
        def everywhere(values: np.ndarray, elsewhere: float = 0) -> np.ndarray:
            whole = np.full(len(tested), elsewhere, "f8")
            whole[tested] = values
            return whole

        prefix = f"contrast-{contrast.label}"
        sizes = {finding.statistic_name: finding.statistic, "effect": finding.effect}
        chances = {
            "p": finding.p,
            "pfwe": finding.p_fwe,
            "pfdr": finding.p_fdr,
            "pcluster": finding.p_cluster,
        }
        for name, values in (sizes | chances).items():
            if values is not None:
                mesh.write_maps(
                    draft.folder, f"{prefix}_stat-{name}_statmap", {name: everywhere(values, name in chances)}
                )
        if clusters := mesh.common.cluster_rows(finding, tested, ALPHA):
            write_table(draft.folder / f"{prefix}_clusters.tsv", clusters)
        if finding.effect is None:
            shown, label, colours = finding.statistic, f"F of {contrast.title}", "YlOrRd"
        else:
            shown, label, colours = finding.effect, self._axis(contrast), "RdBu_r"
        figures = []
        for name, title in (("pcluster", "cluster-wise FWE"), ("pfwe", "vertex-wise FWE"), ("pfdr", "FDR")):
            if (passed := chances[name] <= ALPHA).any() or name == "pcluster":
                text = f"{label}. Outlined: p ≤ {ALPHA}, {title}"
                limits = spread(shown, finding.effect is not None)
                figure = painted(
                    mesh.views, everywhere(shown), tested, text, limits, colours, everywhere(passed)
                )
                figures.append(draft.write_figure(f"{prefix}_desc-{name}_surface", figure))
        counts = {name: int((chances[name] <= ALPHA).sum()) for name in ("pfwe", "pfdr")}
        return {"clusters": clusters, "figures": figures, "vertices": counts}

    def _axis(self, contrast: Contrast) -> str:
        return f"{self.formula.measure.capitalize()} ({self.unit}): {contrast.title}"

    def _write_record(self, draft: Draft) -> None:
        design = self.design
        titles = ["intercept", *design.titles[1:]]
        rows = [dict(zip(titles, row, strict=True)) for row in design.matrix.tolist()]
        write_table(
            draft.folder / "design.tsv",
            [identity(a) | row for a, row in zip(design.animals, rows, strict=True)],
        )
        record = {"Version": __version__, "Formula": self.formula.text, "Measure": self.formula.measure}
        record |= {"Unit": self.unit, "Space": str(self.space)}
        settings = {"FWHMmm": self.fwhm_mm, "Permutations": self.permutations, "Seed": self.seed}
        settings["LeastAnimals"] = least_animals(design.matrix)
        contrasts = {contrast.label: contrast.title for contrast in design.contrasts}
        more = {"ClusterFormingP": CLUSTER_FORMING_P, "Contrasts": contrasts, "LeftOut": design.left_out}
        write_json(draft.folder / RECORD, {**record, **settings, **more, "Request": self.request})


def _summary(result: dict[str, Any]) -> str:
    counts = [f"regions {sum(row['p_fwe'] <= ALPHA for row in result['regions'])}"]
    if "clusters" in result:
        counts[:0] = [f"clusters {len(result['clusters'])}", f"vertices {result['vertices']['pfwe']}"]
    return f"{result['title']}, at family-wise p <= {ALPHA}: {', '.join(counts)}."
