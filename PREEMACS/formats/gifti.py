"""GIFTI surfaces, vertex values and labels, tagged so that Workbench knows what they are."""

import colorsys
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import nibabel as nb
import numpy as np
from nibabel import gifti

from PREEMACS.mesh.mesh import Mesh
from PREEMACS.system.files import atomic

STRUCTURES = {"L": "CortexLeft", "R": "CortexRight"}
SURFACE_TAGS = {
    "white": {"GeometricType": "Anatomical", "AnatomicalStructureSecondary": "GrayWhite"},
    "pial": {"GeometricType": "Anatomical", "AnatomicalStructureSecondary": "Pial"},
    "midthickness": {"GeometricType": "Anatomical", "AnatomicalStructureSecondary": "MidThickness"},
    "inflated": {"GeometricType": "Inflated"},
    "sphere": {"GeometricType": "Spherical"},
    "registered": {"GeometricType": "Spherical"},
}
FIRST_COLOURS = [(25, 25, 25), (0, 114, 178), (0, 158, 115), (230, 159, 0), (204, 121, 167)]


class Label(NamedTuple):
    name: str
    rgba: tuple[float, ...]  # from 0 to 1


LabelTable = dict[int, Label]


def numbered_labels(numbers: Sequence[int]) -> LabelTable:
    """Return a table for labels that have no names or colours of their own."""
    colours = label_colours(len(numbers) + 1)[1:] / 255
    return {n: Label(f"region_{n}", (*rgb, 1.0)) for n, rgb in zip(numbers, colours.tolist(), strict=True)}


def label_colours(count: int) -> np.ndarray:
    """Return distinct RGB colours from 0 to 255, since FreeSurfer tells labels apart by colour."""
    colours = dict.fromkeys(FIRST_COLOURS)
    for n in itertools.count():
        if len(colours) >= count:
            break
        rgb = colorsys.hsv_to_rgb(0.618034 * n % 1, 0.4 + 0.754878 * n % 0.55, 0.6 + 0.569840 * n % 0.4)
        colours[round(255 * rgb[0]), round(255 * rgb[1]), round(255 * rgb[2])] = None
    return np.array(list(colours)[:count])


def write_mesh(path: Path, mesh: Mesh, side: str, kind: str) -> None:
    tags = _tags(side) | SURFACE_TAGS[kind]
    scanner = gifti.GiftiCoordSystem("scanner", "scanner")
    points = gifti.GiftiDataArray(mesh.points.astype("f4"), "pointset", meta=tags, coordsys=scanner)
    _write(path, side, [points, gifti.GiftiDataArray(mesh.faces.astype("i4"), "triangle")])


def write_values(path: Path, maps: dict[str, np.ndarray], side: str | None) -> None:
    arrays = [
        gifti.GiftiDataArray(values.astype("f4"), "shape", meta={"Name": name})
        for name, values in maps.items()
    ]
    _write(path, side, arrays)


def write_labels(
    path: Path, labels: np.ndarray, names: Sequence[str] | Mapping[int, str], side: str | None
) -> None:
    """Write a label for each vertex. `names` must include a name for label 0."""
    named = names.items() if isinstance(names, Mapping) else enumerate(names)
    table = {
        key: Label(name, (*(colour / 255).tolist(), float(key > 0)))
        for (key, name), colour in zip(named, label_colours(len(names)), strict=True)
    }
    write_coloured_labels(path, labels, table, side)


def write_coloured_labels(path: Path, labels: np.ndarray, table: LabelTable, side: str | None) -> None:
    listed = gifti.GiftiLabelTable()
    for key, label in table.items():
        listed.labels.append(gifti.GiftiLabel(key, *label.rgba))
        listed.labels[-1].label = label.name
    _write(path, side, [gifti.GiftiDataArray(labels.astype("i4"), "label")], listed)


def write_series(
    path: Path, maps: np.ndarray, names: Sequence[str], seconds: float | None, side: str
) -> None:
    """Write maps (vertex, map), which are a time series if there are `seconds` between them."""
    intent, step = ("time series", {"TimeStep": f"{seconds:g}"}) if seconds else ("none", {})
    arrays = [
        gifti.GiftiDataArray(values.astype("f4"), intent, meta={"Name": name} | step)
        for name, values in zip(names, maps.T, strict=True)
    ]
    _write(path, side, arrays)


def read_mesh(path: Path) -> Mesh:
    return Mesh(*nb.load(path).agg_data(("pointset", "triangle")))


def read_values(path: Path) -> np.ndarray:
    """Read vertex values, with shape (n,) for one map and (n, maps) for several."""
    return np.stack([array.data for array in nb.load(path).darrays], 1).squeeze()


def _tags(side: str | None) -> dict[str, str]:
    return {"AnatomicalStructurePrimary": STRUCTURES[side]} if side else {}


def _write(
    path: Path,
    side: str | None,
    arrays: list[gifti.GiftiDataArray],
    table: gifti.GiftiLabelTable | None = None,
) -> None:
    image = gifti.GiftiImage(darrays=arrays, meta=gifti.GiftiMetaData(_tags(side)), labeltable=table)
    with atomic(path) as partial:
        image.to_filename(partial)
