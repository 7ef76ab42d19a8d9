"""The colours of an animal's maps and atlases, and their values at a place."""

from base64 import b64encode
from typing import Any

import nibabel as nb
import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Normalize, to_hex, to_rgb

from PREEMACS.anatomy.damage import Damage
from PREEMACS.anatomy.structures import label_names
from PREEMACS.image.sampling import mapped
from PREEMACS.outputs.layout import SIDES
from PREEMACS.report.figures import DAMAGE_COLOURS
from PREEMACS.report.page import PAINTED
from PREEMACS.report.surface_views import WALL_GREY, spread
from PREEMACS.system.files import read_table
from PREEMACS.viewer.shown import Shown

GREY = (WALL_GREY,) * 3 + (1.0,)
NEAR_MM = 0.5  # a place this near to the cortex counts as in it
VALUES = {"thickness": "Thickness (mm)", "error": "Its error, SD (mm)", "myelin": "T1w/T2w"}


def map_titles(shown: Shown) -> dict[str, str]:
    """Return the maps that the surface can be coloured by."""
    if not shown.halves:
        return {}
    titles = {key: PAINTED[key].label for key in VALUES if shown.has(key)}
    if shown.has("damaged"):
        titles["damaged"] = "Damage"
    return titles | {f"seg-{name}": f"Atlas: {name}" for name in _atlases(shown)}


def colouring(shown: Shown, key: str) -> dict[str, Any]:
    """Return each side's RGBA bytes, and for a map of values its scale."""
    animal, scale = shown.animal, None
    if key.startswith("seg-"):
        paths = [animal.region_labels(key.removeprefix("seg-"), side) for side in SIDES]
        tables = (
            {label.key: label.rgba for label in nb.load(path).labeltable.labels} | {0: GREY} for path in paths
        )
        colours = [
            _looked_up(shown.vertex_values(path), table) for path, table in zip(paths, tables, strict=True)
        ]
    elif key == "damaged":
        table = {0: GREY, 1: to_rgb(DAMAGE_COLOURS[Damage.REMOVED])}
        colours = [_looked_up(half.lost.astype(int), table) for half in shown.halves.values()]
    else:
        maps, painting = [shown.vertex_values(path) for path in animal.paths(key)], PAINTED[key]
        limits = painting.limits or spread(np.concatenate([own[own > 0] for own in maps]), False)
        paint = colormaps[painting.colours]
        colours = [np.where(own[:, None] > 0, paint(Normalize(*limits)(own)), GREY) for own in maps]
        scale = {
            "limits": [f"{one:.2g}" for one in limits],
            "colours": [to_hex(colour) for colour in paint(np.linspace(0, 1, 9))],
        }
    packed = (b64encode(np.round(255 * own).astype("u1").tobytes()).decode() for own in colours)
    return {"sides": dict(zip(SIDES, packed, strict=True)), "scale": scale}


def place_at(shown: Shown, page_mm: np.ndarray) -> dict[str, Any]:
    """Return the nearest vertex, and rows of text about the place."""
    point = mapped(np.linalg.inv(shown.to_page), page_mm)
    rows = [("Place (mm)", ", ".join(f"{mm:.1f}" for mm in point))]
    for key, title, names in (
        ("aseg", "Structure", label_names()),
        ("damage", "Damage", {one.value: one.name.lower() for one in Damage}),
    ):
        if shown.has(key) and (name := names.get(int(shown.volume(key).sample_nearest(point)))):
            rows.append((title, name))
    if not shown.halves:
        return {"rows": rows}
    distances = {
        side: np.linalg.norm(half.midthickness.points - point, axis=1) for side, half in shown.halves.items()
    }
    side = min(distances, key=lambda side: distances[side].min())
    half, vertex = shown.halves[side], int(distances[side].argmin())
    half_thickness_mm = np.linalg.norm(half.pial.points[vertex] - half.white.points[vertex]) / 2
    if distances[side][vertex] < half_thickness_mm + NEAR_MM:
        is_measured = half.cortex[vertex]
        rows += _vertex_rows(shown, side, vertex) if is_measured else [("Cortex", "not measured here")]
    return {"rows": rows, "side": side, "vertex": vertex}


def _vertex_rows(shown: Shown, side: str, vertex: int) -> list[tuple[str, str]]:
    animal, rows = shown.animal, []
    for key, title in VALUES.items():
        if shown.has(key) and (value := shown.vertex_values(animal.path(key, side))[vertex]):
            rows.append((title, f"{value:.2f}"))
    for atlas in _atlases(shown):
        path = animal.region_labels(atlas, side)
        name = shown.label_names(path).get(int(shown.vertex_values(path)[vertex]))
        for row in read_table(animal.region_table(atlas)):
            if (row["name"], row["hemisphere"]) == (name, side) and row["thickness_mean_mm"] != "n/a":
                full_name = row.get("full_name", "n/a").replace("n/a", "") or name
                rows.append((atlas, f"{full_name} {side}: mean {float(row['thickness_mean_mm']):.2f} mm"))
    return rows


def _atlases(shown: Shown) -> list[str]:
    return [name for name in shown.animal.segmentations if shown.animal.region_labels(name, "L").exists()]


def _looked_up(labels: np.ndarray, table: dict[int, Any]) -> np.ndarray:
    numbers, members = np.unique(labels, return_inverse=True)
    return np.array([(*table.get(int(number), GREY)[:3], 1.0) for number in numbers])[members]
