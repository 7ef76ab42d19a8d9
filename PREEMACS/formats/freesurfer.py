"""A subject folder in FreeSurfer's formats, in true millimetres."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nb
import numpy as np
from nibabel import freesurfer
from nibabel.affines import apply_affine, from_matvec
from nibabel.orientations import axcodes2ornt, io_orientation, ornt_transform

from PREEMACS.formats.gifti import label_colours
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.system.files import write_text

WHITE_LEVEL = 110
CREATOR = "created by PREEMACS"
MEDIAL_WALL = "unknown"  # the name by which FreeSurfer knows to leave a region out
CONFORMED_SIZE = 256
LIA = np.array([[-1, 0, 0], [0, 0, 1], [0, -1, 0]])  # the axes of a conformed volume


def conformed_grid(grid: Volume) -> Volume:
    """Return FreeSurfer's empty cube on the lattice of `grid`, so that nothing is interpolated again."""
    corner = np.array(grid.shape) // 2 - LIA @ np.full(3, CONFORMED_SIZE // 2)
    return Volume(np.zeros((CONFORMED_SIZE,) * 3, "u1"), grid.affine @ from_matvec(LIA, corner))


class Measure(NamedTuple):
    """A `# Measure` line of a stats file. Scripts split it at commas, so no field may hold one."""

    structure: str
    name: str
    description: str
    value: float
    unit: str


def region_words(names: Sequence[str]) -> list[str]:
    """Return a distinct word for each region, of which the first is the medial wall.

    FreeSurfer's scripts split rows at spaces, skip any row with a #, and keep one row of each name.
    """
    words = [MEDIAL_WALL]
    for name in names[1:]:
        word = re.sub(r"[\s#]+", "_", name)
        while word in words:
            word += "_"
        words.append(word)
    return words


class SubjectFolder:
    """A writer of one subject's files. The grid of `reference` sets their surface coordinates."""

    def __init__(self, folder: Path, reference: Volume) -> None:
        self.folder = folder
        self.header = _as_mgh(reference).header
        self.to_surface_ras = self.header.get_vox2ras_tkr() @ np.linalg.inv(self.header.get_vox2ras())
        for name in ("mri", "surf", "label", "stats"):
            (folder / name).mkdir(parents=True, exist_ok=True)

    def write_volume(self, name: str, volume: Volume) -> None:
        _as_mgh(volume).to_filename(self.folder / "mri" / f"{name}.mgz")

    def write_surface(self, side: str, name: str, mesh: Mesh, *, is_sphere: bool = False) -> None:
        geometry = {
            "head": np.array([2, 0, 20]),
            "valid": "1  # volume info valid",
            "filename": "../mri/orig.mgz",
            "volume": self.header["dims"][:3],
            "voxelsize": self.header["delta"],
            **dict(zip(("xras", "yras", "zras"), self.header["Mdc"], strict=True)),
            "cras": self.header["Pxyz_c"],
        }
        points = mesh.points if is_sphere else apply_affine(self.to_surface_ras, mesh.points)
        freesurfer.write_geometry(self._path("surf", side, name), points, mesh.faces, CREATOR, geometry)

    def write_values(self, side: str, name: str, values: np.ndarray) -> None:
        face_count = 2 * len(values) - 4  # Euler's formula, for a closed mesh with no handles
        freesurfer.write_morph_data(self._path("surf", side, name), values, face_count)

    def write_label(self, side: str, name: str, white: Mesh, members: np.ndarray) -> None:
        vertices = np.flatnonzero(members)
        rows = np.column_stack([vertices, apply_affine(self.to_surface_ras, white.points[vertices])])
        header = f"#!ascii label, from subject {self.folder.name} vox2ras=TkReg\n{len(rows)}"
        path = self._path("label", side, f"{name}.label")
        lines = ("%d %.3f %.3f %.3f 0\n" * len(rows)) % tuple(rows.ravel().tolist())  # quicker than by row
        path.write_text(f"{header}\n{lines}")

    def write_annotation(self, side: str, name: str, labels: np.ndarray, names: Sequence[str]) -> None:
        colours = np.pad(label_colours(len(names)), [(0, 0), (0, 1)])
        path = self._path("label", side, f"{name}.annot")
        freesurfer.write_annot(path, labels, colours, region_words(names))

    def write_stats(
        self, name: str, measures: Sequence[Measure], rows: Sequence[Mapping[str, Any]] = ()
    ) -> None:
        """Write a stats file. Scripts read its columns by position, so the order of a row's keys matters."""
        lines = [f"# subjectname {self.folder.name}"]
        lines += [f"# Measure {', '.join(map(_text, measure))}" for measure in measures]
        if rows:
            lines += [f"# NRows {len(rows)}", f"# NTableCols {len(rows[0])}"]
            lines += [f"# TableCol {n} ColHeader {header}" for n, header in enumerate(rows[0], 1)]
            lines.append(f"# ColHeaders {' '.join(rows[0])}")
            lines += [" ".join(map(_text, row.values())) for row in rows]
        write_text(self.folder / "stats" / f"{name}.stats", "\n".join(lines) + "\n")

    def _path(self, subfolder: str, side: str, name: str) -> Path:
        return self.folder / subfolder / f"{side.lower()}h.{name}"


def _text(value: Any) -> str:
    return f"{value:.4f}" if isinstance(value, float | np.floating) else str(value)


def _as_mgh(volume: Volume) -> nb.MGHImage:
    """Convert a volume to MGH in LIA order, for which surface coordinates point right, ahead and up."""
    image = nb.Nifti1Image(volume.data, volume.affine)
    image = image.as_reoriented(ornt_transform(io_orientation(volume.affine), axcodes2ornt("LIA")))
    return nb.MGHImage(np.asanyarray(image.dataobj), image.affine)
