"""One self-contained HTML page per animal, showing whatever has been made so far."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.anatomy.template import Template
from PREEMACS.freesurfer.installation import UNTRIED
from PREEMACS.io.files import read_json, read_json_or_nothing, read_table
from PREEMACS.io.gifti import read_mesh, read_values
from PREEMACS.io.layout import EDITABLE, OWN_SEGMENTATIONS, PICTURES, SIDES, OutputPaths, average_of
from PREEMACS.quality.gate import MINIMAL_ERROR_MM
from PREEMACS.quality.glossary import CAUSES, title
from PREEMACS.report import figures
from PREEMACS.report.doubts import least_certain_places
from PREEMACS.report.methods import what_was_done
from PREEMACS.report.rendering import embedded, rendered
from PREEMACS.report.surface_views import View, painted, spread, views_of
from PREEMACS.report.viewer import ShownHemisphere, scene
from PREEMACS.surface.stored import load_damaged_head, load_hemispheres

MOST_PLACES = 4  # of damage, in the picture
SHOWN_ATLASES, LEAST_SHARE = ("lobes", "aseg", "CHARM4"), 0.005  # in the table of damage


@dataclass(frozen=True)
class MetricRow:
    name: str
    value: float | None
    usable: tuple[float, float] | None
    is_read: bool

    @property
    def title(self) -> str:
        return title(self.name)

    @property
    def is_main(self) -> bool:
        return self.is_read or self.name in CAUSES

    @property
    def place(self) -> float | None:
        """0 and 1 are the ends of the usable range."""
        if self.value is None or not self.usable:
            return None
        low, high = self.usable
        return float(np.clip((self.value - low) / (high - low or 1e-9), -0.9, 1.9))

    @property
    def is_flagged(self) -> bool:
        """Outside the usable range, and not on a side that is known to be good."""
        if self.place is None or 0 <= self.place <= 1:
            return False
        return self.name not in CAUSES or CAUSES[self.name].is_high_good != (self.place > 1)


def render_report(animal: OutputPaths, head: Brain | None, steps: Mapping[str, float | None]) -> str:
    """`head` is None if Module 1 failed. `steps` has each one's seconds, or None if it is not done."""
    content: dict[str, Any] = {"name": animal.name, "steps": steps, "pictures": {}, "warnings": []}
    content["failure"] = read_json_or_nothing(animal.failure).get("Message")
    if head:
        _add_preprocessing(content, animal, head)
        _add_damage(content, animal)
        _add_quality(content, animal, head)
        _add_surfaces(content, animal, head)
        content["done"] = what_was_done(animal, head)
    return rendered("animal.html", content)


def outline_figure(animal: OutputPaths, head: Brain) -> Figure:
    return figures.outlines(head, *([*map(read_mesh, animal.paths(name))] for name in ("white", "pial")))


def _add_preprocessing(content: dict[str, Any], animal: OutputPaths, head: Brain) -> None:
    sidecar = read_json(animal.path("sidecar"))
    edits = {key: edit.name for key in EDITABLE if (edit := animal.edit(key))}
    content |= {
        "sidecar": sidecar,
        "warnings": animal.warnings,
        "was_moved": not np.allclose(sidecar["InputToOutput"], np.eye(4)),
        "was_mirrored": np.linalg.det(sidecar["InputToOutput"]) < 0,
        "brain_ml": head.mask.sum() * head.scan.voxel_mm3 / 1000,
        "edits": edits.values(),
        "edited": edits.keys(),
    }
    stored = {key: path for key in PICTURES if (path := animal.picture(key)).exists()}
    content["pictures"] |= {key: embedded(path.read_bytes()) for key, path in stored.items()}
    _add_picture(content, "mask", figures.mask(head))
    if head.t1 and head.t2:
        _add_picture(content, "t2", figures.t2_alignment(head, head.t2))


def _add_damage(content: dict[str, Any], animal: OutputPaths) -> None:
    content["damage"] = damage = read_json_or_nothing(animal.path("damage_sidecar"))
    if places := damage.get("Places", [])[:MOST_PLACES]:
        centres_mm = [place["CentreMM"] for place in places]
        _add_picture(content, "damage", figures.damage(load_damaged_head(animal), centres_mm))
        shown = [name for name in SHOWN_ATLASES if name in animal.segmentations and animal.leaves_out_damage]
        rows = [{"atlas": name} | row for name in shown for row in read_table(animal.region_table(name))]
        content["damaged_rows"] = [row for row in rows if float(row.get("damaged_share", 0)) >= LEAST_SHARE]


def _add_quality(content: dict[str, Any], animal: OutputPaths, head: Brain) -> None:
    if animal.path("from_template").exists():
        in_template = source_points(animal.path("from_template"), head.scan.empty_grid(1.0))
        _add_picture(
            content, "template", figures.template_alignment(head, in_template, Template.used_in(animal.out))
        )
    if animal.path("quality").exists():
        content["quality"] = quality = read_json(animal.path("quality"))
        content["minimal_error_mm"] = MINIMAL_ERROR_MM
        ranges, read = quality["UsableRanges"], quality["GateMetrics"]
        content["metrics"] = [
            MetricRow(name, value, ranges.get(name), name in read)
            for name, value in quality["Metrics"].items()
        ]


def _add_surfaces(content: dict[str, Any], animal: OutputPaths, head: Brain) -> None:
    content["freesurfer"] = read_json_or_nothing(animal.freesurfer_sidecar)
    content["warnings"] += [UNTRIED] if content["freesurfer"] else []
    if all(path.exists() for path in animal.paths("white", "pial")):
        _add_picture(content, "outlines", outline_figure(animal, head))
    if animal.path("lobe_table").exists():
        halves = {side: ShownHemisphere.of(animal, side) for side in SIDES}
        views = views_of({side: half.meshes["inflated"] for side, half in halves.items()})
        _add_maps(content, animal, views)
        if animal.path("error_41k", "L").exists():
            _add_errors(content, animal, head, views)
        content |= {"scene": scene(halves), "lobes": read_table(animal.path("lobe_table"))}
        content["atlases"] = [name for name in animal.segmentations if name not in OWN_SEGMENTATIONS]
        content["average"] = average_of(animal)
    if animal.path("structure_table").exists():
        content |= {key: read_table(animal.path(key)) for key in ("structure_table", "cortex_table")}
    if animal.path("surface_quality").exists():
        content["checked"] = read_json(animal.path("surface_quality"))


def _add_maps(content: dict[str, Any], animal: OutputPaths, views: list[View]) -> None:
    for name, label in (("thickness", "Thickness (mm)"), ("myelin", "T1w/T2w over its median")):
        if animal.path(f"{name}_41k", "L").exists():
            values = np.concatenate([read_values(path) for path in animal.paths(f"{name}_41k")])
            limits = figures.THICKNESS_RANGE_MM if name == "thickness" else spread(values[values > 0], False)
            _add_picture(content, name, painted(views, values, values > 0, label, limits), dpi=240)


def _add_errors(content: dict[str, Any], animal: OutputPaths, head: Brain, views: list[View]) -> None:
    values = np.concatenate([read_values(path) for path in animal.paths("error_41k")])
    label, limits = "SD of the error of thickness (mm)", figures.ERROR_RANGE_MM
    _add_picture(content, "errors", painted(views, values, values > 0, label, limits, "YlOrRd"), dpi=240)
    halves = load_hemispheres(animal)
    doubts = least_certain_places(halves, {side: read_values(animal.path("lobes", side)) for side in SIDES})
    white, pial = ([getattr(half, name) for half in halves.values()] for name in ("white", "pial"))
    centres_mm = np.array([doubt.centre_mm for doubt in doubts])
    _add_picture(content, "doubts", figures.least_certain(head, centres_mm, white, pial))
    content |= {"doubts": doubts, "median_error_mm": np.median(values[values > 0])}


def _add_picture(content: dict[str, Any], key: str, figure: Figure, dpi: int = 110) -> None:
    content["pictures"][key] = embedded(figures.as_jpeg(figure, dpi))
