"""Writing the tables and maps of a group's summary and models."""

from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.cifti2 import ScalarAxis

from PREEMACS.formats.gifti import write_mesh, write_values
from PREEMACS.formats.workbench import write_dense
from PREEMACS.group.cohort import identity
from PREEMACS.group.common_cortex import CommonCortex
from PREEMACS.group.design import Design
from PREEMACS.group.fitting import FittedModel
from PREEMACS.group.folders import MODEL_RECORD
from PREEMACS.group.regional import REGION, SIZE_COLUMNS, region_cells
from PREEMACS.group.summary import GroupSummary, MeasureMaps
from PREEMACS.group.vertexwise import VertexFit
from PREEMACS.outputs.layout import SIDES
from PREEMACS.stats.inference import CLUSTER_FORMING_P
from PREEMACS.stats.missing import least_animals
from PREEMACS.surface.tables import Row
from PREEMACS.system.files import write_json, write_table
from PREEMACS.system.threads import in_threads
from PREEMACS.version import __version__


def write_summary(summary: GroupSummary, folder: Path) -> list[str]:
    """Write the tables that have rows, and the surfaces to show maps on. Return the tables' names."""
    names = []
    for name, rows in summary.tables().items():
        if first := next(rows, None):
            names.append(f"{name}.tsv")
            write_table(folder / names[-1], chain([first], rows))
    for cortex in summary.cortices:
        for kind, meshes in (("midthickness", cortex.halves), ("inflated", cortex.inflated)):
            for side, mesh in meshes.items():
                write_mesh(folder / f"hemi-{side}_{cortex.space.entities}_{kind}.surf.gii", mesh, side, kind)
    return names


def write_measure(maps: MeasureMaps, folder: Path) -> None:
    """Write each scan's smoothed map of a measure, and the animals' mean, SD and count."""
    plain, smoothed = maps.measure, f"desc-fwhm{maps.fwhm_mm:g}_{maps.measure}".replace(".", "p")
    _write_maps(maps.by_scan, maps.cortex, folder, smoothed)
    _write_maps({"count": maps.unsmoothed.count}, maps.cortex, folder, f"stat-count_{plain}")
    for ending, means in ((plain, maps.unsmoothed), (smoothed, maps.smoothed)):
        _write_maps({"mean": means.mean}, maps.cortex, folder, f"stat-mean_{ending}")
        _write_maps({"sd": means.sd}, maps.cortex, folder, f"stat-sd_{ending}")


def write_model(fitted: FittedModel, folder: Path) -> None:
    """Write a model's design, its record, and its results at the vertices and in the regions."""
    write_table(folder / "design.tsv", _design_rows(fitted.model.design))
    write_json(folder / MODEL_RECORD, _record(fitted))
    if fitted.vertices:
        _write_vertices(fitted, fitted.vertices, folder)
    if rows := fitted.region_rows:
        statistics = [name for name in rows[0] if name not in SIZE_COLUMNS]
        for name, columns in (
            ("regions", statistics),
            ("effect_sizes", ["contrast", *REGION, *SIZE_COLUMNS]),
        ):
            write_table(folder / f"{name}.tsv", ({column: row[column] for column in columns} for row in rows))
    if fitted.centiles:
        write_table(folder / "centiles.tsv", fitted.centiles)
    if fitted.harmonized_regions is not None:
        write_table(folder / "harmonized.tsv", _harmonized_rows(fitted, fitted.harmonized_regions))


def _write_vertices(fitted: FittedModel, vertices: VertexFit, folder: Path) -> None:
    model, cortex = fitted.model, fitted.cortex
    _write_maps({"tested": vertices.tested}, cortex, folder, "desc-tested_mask")
    _write_maps({"count": vertices.count}, cortex, folder, "stat-count_statmap")
    if vertices.harmonized is not None:
        pairs = zip(model.design.animals, vertices.harmonized, strict=True)
        by_scan = {scan.name: np.nan_to_num(values) for scan, values in pairs}
        _write_maps(by_scan, cortex, folder, f"desc-harmonized_{model.formula.measure}")
    for contrast, test in zip(model.design.contrasts, vertices.tests, strict=True):
        start = f"contrast-{contrast.label}"
        for name, values in test.maps.items():
            _write_maps({name: values}, cortex, folder, f"{start}_stat-{name}_statmap")
        if test.clusters:
            write_table(folder / f"{start}_clusters.tsv", [cluster._asdict() for cluster in test.clusters])


def _write_maps(maps: Mapping[str, np.ndarray], cortex: CommonCortex, folder: Path, ending: str) -> None:
    """Write named maps of both hemispheres as a GIFTI file for each, and on a standard mesh also as CIFTI."""
    space = cortex.space

    def write_side(side: str) -> None:
        halves = {name: space.by_side(values)[side] for name, values in maps.items()}
        write_values(folder / f"hemi-{side}_{space.entities}_{ending}.shape.gii", halves, side)

    in_threads(write_side, SIDES)
    if cortex.in_cifti:
        halves = space.by_side(np.column_stack(list(maps.values())))
        path = folder / f"{space.entities}_{ending}.dscalar.nii"
        write_dense(path, ScalarAxis(list(maps)), halves, cortex.in_cifti)


def _design_rows(design: Design) -> Iterator[Row]:
    titles = ["intercept", *design.titles[1:], *design.adjustment.titles]
    for scan, row in zip(design.animals, design.adjustment.matrix.tolist(), strict=True):
        yield identity(scan) | dict(zip(titles, row, strict=True))


def _harmonized_rows(fitted: FittedModel, harmonized: np.ndarray) -> Iterator[Row]:
    design, regional = fitted.model.design, fitted.regional
    assert fitted.model.sites is not None
    for n, (scan, site) in enumerate(zip(design.animals, fitted.model.sites.tolist(), strict=True)):
        start = identity(scan) | {"site": site if isinstance(site, str) else f"{site:g}"}
        for region, before, after in zip(regional.regions, regional.values[n], harmonized[n], strict=True):
            if np.isfinite(before):
                values = {"original": before, "harmonized": None if np.isnan(after) else after}
                yield start | region_cells(region) | values


def _record(fitted: FittedModel) -> dict[str, Any]:
    model, design = fitted.model, fitted.model.design
    return {
        "Version": __version__,
        "Formula": model.formula.text,
        "Measure": model.formula.measure,
        "Unit": model.unit,
        "Space": str(model.space),
        "FWHMmm": model.settings.fwhm_mm,
        "Permutations": int(model.settings.permutations),
        "Seed": int(model.settings.seed),
        "LeastAnimals": least_animals(design.adjustment.matrix),
        "ClusterFormingP": CLUSTER_FORMING_P,
        "Contrasts": {contrast.label: contrast.title for contrast in design.contrasts},
        "LeftOut": design.left_out,
        "VarianceGroups": {contrast.label: contrast.varied_by for contrast in design.contrasts},
        "Atlases": fitted.atlases,
        "AdjustedFor": design.adjustment.names,
        "Untested": design.adjustment.untested,
        "Cautions": fitted.cautions,
        "Request": model.request,
    }
