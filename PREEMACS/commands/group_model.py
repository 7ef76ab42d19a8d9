"""One linear model of a group: what it is, and its record."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from PREEMACS.commands.group_draft import Draft
from PREEMACS.group.contrasts import Contrast
from PREEMACS.group.design import Design
from PREEMACS.group.formula import Formula
from PREEMACS.group.members import case_name
from PREEMACS.group.regional import identity
from PREEMACS.references.space import Space
from PREEMACS.report.dot_plots import Layout
from PREEMACS.stats.combat import MIN_SCANS, harmonized
from PREEMACS.stats.inference import CLUSTER_FORMING_P
from PREEMACS.stats.missing import least_animals
from PREEMACS.system.files import write_json, write_table
from PREEMACS.version import __version__

RECORD = "model.json"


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

    @property
    def difference(self) -> str:
        """What an asymmetry is the difference of."""
        return (
            "of the treated side less the other" if "Side" in self.request else "of the left less the right"
        )

    @property
    def axis(self) -> str:
        measure = (
            f"thickness {self.difference}" if self.formula.measure == "asymmetry" else self.formula.measure
        )
        return f"{measure.capitalize()} ({self.unit})"

    @property
    def sites(self) -> np.ndarray | None:
        """Each scan's site, if the model has sites that are large enough to harmonize."""
        sites = np.array(self.design.values.get(self.formula.site or "", []))
        return sites if sites.size and np.unique(sites, return_counts=True)[1].min() >= MIN_SCANS else None

    def harmonized(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Take the sites out of values (scan, place), and keep the effects of the terms without them."""
        design, sites = self.design, self.sites
        assert sites is not None
        of_sites = {
            n for _, columns, names in design.coding.tested if self.formula.site in names for n in columns
        }
        return harmonized(values, known, sites, np.delete(design.matrix, [0, *of_sites], 1))

    def layout(self, contrast: Contrast) -> Layout:
        """Return how a contrast is plotted: along a number if it has one, and coloured by a category."""
        design, values = self.design, {name: np.array(own) for name, own in self.design.values.items()}
        names, everyone = [scan.name for scan in design.animals], np.full(len(design.animals), "all")
        ordered = sorted(
            values, key=lambda name: (name not in contrast.variables, values[name].dtype.kind == "U")
        )
        if design.case is not None:
            kinds = np.where(design.case, case_name(design.animals, design.case), "others")
            label = next((name for name in ordered if values[name].dtype.kind != "U"), "")
            return Layout(names, design.subjects, label, values.get(label, kinds), kinds)
        label = ordered[0] if contrast.variables else ""
        categories = (name for name in ordered if name != label and values[name].dtype.kind == "U")
        return Layout(
            names,
            design.subjects,
            label,
            values.get(label, everyone),
            values.get(next(categories, ""), everyone),
        )

    def write_record(self, cautions: list[str], atlases: list[str], draft: Draft) -> None:
        design = self.design
        titles = ["intercept", *design.titles[1:], *design.adjustment.titles]
        rows = [dict(zip(titles, row, strict=True)) for row in design.adjustment.matrix.tolist()]
        write_table(
            draft.folder / "design.tsv",
            [identity(a) | row for a, row in zip(design.animals, rows, strict=True)],
        )
        record = {"Version": __version__, "Formula": self.formula.text, "Measure": self.formula.measure}
        record |= {"Unit": self.unit, "Space": str(self.space)}
        settings = {"FWHMmm": self.fwhm_mm, "Permutations": self.permutations, "Seed": self.seed}
        settings["LeastAnimals"] = least_animals(design.adjustment.matrix)
        contrasts = {contrast.label: contrast.title for contrast in design.contrasts}
        more = {"ClusterFormingP": CLUSTER_FORMING_P, "Contrasts": contrasts, "LeftOut": design.left_out}
        varied = {
            "VarianceGroups": {one.label: one.varied_by for one in design.contrasts},
            "Atlases": atlases,
            "AdjustedFor": design.adjustment.names,
            "Untested": design.adjustment.untold,
            "Cautions": cautions,
        }
        write_json(draft.folder / RECORD, {**record, **settings, **more, **varied, "Request": self.request})
