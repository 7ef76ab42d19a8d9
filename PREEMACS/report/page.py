"""One self-contained HTML page per animal, showing whatever has been made so far."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.anatomy.template import Template
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.freesurfer.installation import UNTRIED
from PREEMACS.outputs.layout import EDITABLE, OWN_SEGMENTATIONS, PICTURES, SIDES, OutputPaths, average_of
from PREEMACS.outputs.record import Record
from PREEMACS.outputs.state import MEASURING_STAGES
from PREEMACS.quality.gate import MINIMAL_ERROR_MM
from PREEMACS.quality.glossary import CAUSES, title
from PREEMACS.references.atlas import PUBLISHED
from PREEMACS.references.space import written_spaces
from PREEMACS.report import figures
from PREEMACS.report.doubts import least_certain_places
from PREEMACS.report.drawings import Drawings
from PREEMACS.report.rendering import embedded, rendered
from PREEMACS.report.scene import ShownHemisphere, scene
from PREEMACS.report.surface_views import View, painted, spread, views_of
from PREEMACS.surface.stored import load_hemispheres
from PREEMACS.system.files import read_json, read_json_or_nothing, read_table

MOST_PLACES = 4  # the most places of damage that the picture shows
# The table of damage lists those regions of these atlases that have lost at least this share.
SHOWN_ATLASES, LEAST_SHARE = ("lobes", "aseg", "CHARM4"), 0.005


class Painting(NamedTuple):
    picture: str
    label: str
    limits: tuple[float, float] | None  # None takes them from the values
    colours: str = "viridis"


PAINTED = {
    "thickness": Painting("thickness", "Thickness (mm)", figures.THICKNESS_RANGE_MM),
    "myelin": Painting("myelin", "T1w/T2w over its median", None),
    "error": Painting("errors", "SD of the error of thickness (mm)", figures.ERROR_RANGE_MM, "YlOrRd"),
}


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
        """The value's place on an axis where the usable range runs from 0 to 1."""
        if self.value is None or not self.usable:
            return None
        low, high = self.usable
        return float(np.clip((self.value - low) / (high - low or 1e-9), -0.9, 1.9))

    @property
    def is_flagged(self) -> bool:
        """Whether the value is outside the usable range, on a side that is not known to be good."""
        if self.place is None or 0 <= self.place <= 1:
            return False
        return self.name not in CAUSES or CAUSES[self.name].is_high_good != (self.place > 1)


def render_report(
    animal: OutputPaths,
    head: Brain | None,
    steps: Mapping[str, float | None],
    methods: str,
    drawings: Drawings,
) -> str:
    """Return the animal's page, and add the pictures that it draws to `drawings`.

    `head` is None if Module 1 failed. `steps` has each step's seconds, or None if it is not done.
    """
    content: dict[str, Any] = {"name": animal.name, "steps": steps, "warnings": []}
    content["failure"], pictures = Record.of(animal.finished).failure, {}
    if head:
        for add in (_add_preprocessing, _add_damage, _add_quality, _add_surfaces):
            add(content, animal, head, drawings)
        made = (entry for name, entry in Record.of(animal).stages.items() if name in MEASURING_STAGES)
        releases = dict.fromkeys(entry.version for entry in made if entry.version)
        content |= {"methods": methods, "releases": releases}
        pictures = {key: path.read_bytes() for key in PICTURES if (path := animal.picture(key)).exists()}
    content["pictures"] = {key: embedded(image) for key, image in (pictures | drawings.shown).items()}
    return rendered("animal.html", content)


def outline_figure(animal: OutputPaths, head: Brain) -> Figure:
    white, pial = ([read_mesh(path) for path in animal.paths(key)] for key in ("white", "pial"))
    return figures.outlines(head, white, pial)


def _template_figure(animal: OutputPaths, head: Brain) -> Figure:
    in_template = source_points(animal.path("from_template"), head.scan.empty_grid(1.0))
    return figures.template_alignment(head, in_template, Template.used_in(animal.out))


def _add_preprocessing(content: dict[str, Any], animal: OutputPaths, head: Brain, drawings: Drawings) -> None:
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
    drawings.add("mask", lambda: figures.mask(head))
    if head.t1 and (t2 := head.t2):
        drawings.add("t2", lambda: figures.t2_alignment(head, t2))


def _add_damage(content: dict[str, Any], animal: OutputPaths, head: Brain, drawings: Drawings) -> None:
    content["damage"] = damage = read_json_or_nothing(animal.path("damage_sidecar"))
    if places := damage.get("Places", [])[:MOST_PLACES]:
        centres_mm = [place["CentreMM"] for place in places]
        drawings.add("damage", lambda: figures.damage(head, centres_mm))
        shown = [name for name in SHOWN_ATLASES if name in animal.segmentations]
        rows = [{"atlas": name} | row for name in shown for row in read_table(animal.region_table(name))]
        content["damaged_rows"] = [row for row in rows if float(row.get("damaged_share", 0)) >= LEAST_SHARE]


def _add_quality(content: dict[str, Any], animal: OutputPaths, head: Brain, drawings: Drawings) -> None:
    if animal.path("from_template").exists():
        drawings.add("template", lambda: _template_figure(animal, head))
    if animal.path("quality").exists():
        content["quality"] = quality = read_json(animal.path("quality"))
        content["minimal_error_mm"] = MINIMAL_ERROR_MM
        ranges, read = quality["UsableRanges"], quality["GateMetrics"]
        content["metrics"] = [
            MetricRow(name, value, ranges.get(name), name in read)
            for name, value in quality["Metrics"].items()
        ]


def _add_surfaces(content: dict[str, Any], animal: OutputPaths, head: Brain, drawings: Drawings) -> None:
    content["freesurfer"] = read_json_or_nothing(animal.freesurfer_sidecar)
    if content["freesurfer"]:
        content["warnings"].append(UNTRIED)
    if all(path.exists() for path in animal.paths("white", "pial")):
        drawings.add("outlines", lambda: outline_figure(animal, head))
    if animal.path("lobe_table").exists():
        halves = {side: ShownHemisphere.of(animal, side) for side in SIDES}
        views = cache(lambda: views_of({side: half.meshes["inflated"] for side, half in halves.items()}))
        for key in (key for key in PAINTED if animal.path(f"{key}_41k", "L").exists()):
            drawings.add(PAINTED[key].picture, partial(_painted_map, animal, key, views), dpi=240)
        if animal.path("error_41k", "L").exists():
            _add_errors(content, animal, head, drawings)
        content["scene"] = scene(halves, head)
        content["lobes"] = read_table(animal.path("lobe_table"))
        content["atlases"] = [name for name in animal.segmentations if name not in OWN_SEGMENTATIONS]
        content["has_published_atlases"] = any(name in PUBLISHED for name in content["atlases"])
        content |= {"average": average_of(animal), "spaces": written_spaces(animal)}
    if animal.path("structure_table").exists():
        content |= {key: read_table(animal.path(key)) for key in ("structure_table", "cortex_table")}
    if animal.path("surface_quality").exists():
        content["checked"] = read_json(animal.path("surface_quality"))


def _on_template(animal: OutputPaths, key: str) -> np.ndarray:
    return np.concatenate([read_values(path) for path in animal.paths(f"{key}_41k")])


def _painted_map(animal: OutputPaths, key: str, views: Callable[[], list[View]]) -> Figure:
    values, (_, label, limits, colours) = _on_template(animal, key), PAINTED[key]
    return painted(views(), values, values > 0, label, limits or spread(values[values > 0], False), colours)


def _add_errors(content: dict[str, Any], animal: OutputPaths, head: Brain, drawings: Drawings) -> None:
    errors_mm, halves = _on_template(animal, "error"), load_hemispheres(animal)
    doubts = least_certain_places(halves, {side: read_values(animal.path("lobes", side)) for side in SIDES})
    white, pial = ([getattr(half, name) for half in halves.values()] for name in ("white", "pial"))
    centres_mm = np.array([doubt.centre_mm for doubt in doubts])
    drawings.add("doubts", lambda: figures.least_certain(head, centres_mm, white, pial))
    content |= {"doubts": doubts, "median_error_mm": np.median(errors_mm[errors_mm > 0])}
