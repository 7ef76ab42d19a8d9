"""Reading users' maps and labels on a mesh: GIFTI, CIFTI and FreeSurfer's formats."""

import logging
import re
from collections.abc import Iterator, Mapping, Set
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from math import prod
from pathlib import Path
from typing import NamedTuple
from xml.parsers.expat import ExpatError

import nibabel as nb
import numpy as np
from nibabel import cifti2

from PREEMACS.errors import InputError
from PREEMACS.formats import surface_limits
from PREEMACS.formats.gifti import STRUCTURES, Label, LabelTable, numbered_labels
from PREEMACS.formats.headers import READ_FAILURES
from PREEMACS.image.file_types import check_compression, declared_shape
from PREEMACS.image.limits import check_claim, check_room

CIFTI_INTENTS = range(3000, 3100)
NIFTI_2_BYTES = 540
# FreeSurfer stores vertex values in these as a row of voxels.
IMAGE_ENDINGS = (".mgh", ".mgz", ".nii", ".nii.gz")
MIN_ROW = 600  # the coarsest mesh has 642 vertices, and no slice is that long and one voxel wide
CURV_MAGIC = b"\xff\xff\xff"  # how lh.thickness and its like begin
# These counts mark the Human Connectome Project's files, whose mesh is as large as Yerkes19's.
HUMAN_CORTEX_VERTICES = (29696, 29716)
SIDE_WORDS = {"L": "hemi-l|lh|l|left", "R": "hemi-r|rh|r|right"}
UNASSIGNED = "???"  # Workbench's name for no label, whose number need not be 0
NO_REGION = (  # the names that tables give to label 0 when it is the background
    r"(?i)(.*[ _.-])?(\?*|un(known|labell?ed|assigned|defined)|no(ne|thing|.?label|n.?cortex)|clear label|"
    r"back.?ground.*|bk?g|air|null|nil|empty|blank|void|zero|non.?brain|not?.?(region|area|data)|exterior|"
    r"n/?a|(medial.?)?wall|outside.*|0+)"
)
NO_LABEL = Label(UNASSIGNED, (1, 1, 1, 0))
MAX_LABEL = 2**24  # beyond this, 32-bit floats skip whole numbers

log = logging.getLogger(__name__)


class Cycle(NamedTuple):
    """The range of a map of angles, which wraps around from `start + period` to `start`."""

    start: float
    period: float


@dataclass(frozen=True)
class VertexMaps:
    """One hemisphere's maps, or one map of its labels."""

    path: Path
    side: str
    values: np.ndarray  # (vertex, map). A missing value is NaN in a map and 0 in labels.
    names: list[str]  # one for each map
    labels: LabelTable | None = None
    seconds_per_frame: float | None = None
    cycles: dict[int, Cycle] = field(default_factory=dict)  # by map, for those that hold angles

    def without_zeros(self, where: np.ndarray) -> "VertexMaps":
        """Turn the zeros at some vertices into NaN, so that they are not averaged into their neighbours."""
        return replace(self, values=np.where(where[:, None] & (self.values == 0), np.nan, self.values))

    def as_labels(self) -> list["VertexMaps"]:
        """Return each map as labels. Those that the file does not name are named by their numbers."""
        if self.labels is None and not are_labels(np.nan_to_num(self.values)):
            raise InputError(f"{self.path} holds no labels: it must have whole numbers, and 0 for no region.")
        return [
            _labelled(replace(self, values=column[:, None], names=[name]), self.labels or {})
            for name, column in zip(self.names, self.values.T, strict=True)
        ]


def are_labels(values: np.ndarray) -> bool:
    is_whole = abs(values).max() <= MAX_LABEL and abs(values - values.round()).max() < 0.01
    return bool(is_whole and values.round().any() == values.any())  # diffusivities all round to 0


def is_no_region(name: str) -> bool:
    return bool(re.fullmatch(NO_REGION, name))


def counts_from_zero(names: Mapping[int, str], numbers: Set[int]) -> bool:
    """Return whether a table starts with a region at 0, and names the labels only if it is moved up by 1."""
    starts_at_zero = 0 in names and not is_no_region(names[0])
    return starts_at_zero and not numbers <= names.keys() and {n - 1 for n in numbers} <= names.keys()


def is_surface_file(path: Path) -> bool:
    is_named = path.name.lower().endswith((".gii", ".gii.gz", ".annot"))
    return is_named or _cifti_header(path) is not None or bool(_row_shape(path)) or _is_curv(path)


def read_vertex_maps(path: Path) -> list[VertexMaps]:
    """Read a file's hemispheres. Several maps of labels come one by one, since each has its own names."""
    with _reading(path):
        if header := _cifti_header(path):
            found = _read_cifti(path, header)
        elif path.suffix.lower() == ".annot":
            found = [_read_annotation(path)]
        elif shape := _row_shape(path):
            found = [_read_row(path, shape)]
        else:
            found = [_read_curv(path) if _is_curv(path) else _read_gifti(path)]
    return [part for half in found for part in (half.as_labels() if half.labels is not None else [half])]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path} does not exist: check the path.") from None
    except (*READ_FAILURES, ExpatError, IndexError, KeyError, cifti2.Cifti2HeaderError) as error:
        cause = " ".join(str(error).split()).rstrip(".")[:200]
        raise InputError(f"{path} cannot be read ({cause}): copy or save it again.") from error


def _read_gifti(path: Path) -> VertexMaps:
    surface_limits.check_gifti(path)
    image = nb.load(path)
    arrays = [array for array in image.darrays if not _lists_all_vertices(array)]
    intents = set(map(_intent, arrays))
    if not intents or intents & {"pointset", "triangle", "node index"}:
        raise InputError(
            f"{path} has no value for each vertex: pass a whole .shape, .func or .label.gii file."
        )
    columns = [array.data.reshape(len(array.data), -1) for array in arrays]
    names = [a.meta.get("Name", "") for a, own in zip(arrays, columns, strict=True) for _ in own.T]
    first, labels = arrays[0].meta, None
    if "label" in intents or ".label." in path.name.lower():
        labels = {one.key: Label(getattr(one, "label", ""), one.rgba) for one in image.labeltable.labels}
    structure = image.meta.get("AnatomicalStructurePrimary") or first.get("AnatomicalStructurePrimary")
    step = first.get("TimeStep") or image.meta.get("TimeStep") or "0"
    seconds = float(step) if re.fullmatch(r"\s*\d*\.?\d+\s*", step) else 0
    values = np.hstack(columns).astype("f4" if labels is None else "f8")
    return VertexMaps(path, _side(path, structure), values, names, labels, seconds or None)


def _intent(array: nb.gifti.GiftiDataArray) -> str:
    return nb.nifti1.intent_codes.label[array.intent]


def _lists_all_vertices(array: nb.gifti.GiftiDataArray) -> bool:
    """Return whether an array is a node index that lists every vertex in order, as SUMA writes."""
    return _intent(array) == "node index" and np.array_equal(array.data.ravel(), np.arange(array.data.size))


def _row_shape(path: Path) -> tuple[int, ...]:
    """Return the shape of an image that holds a row of vertex values, or () for any other file.

    FreeSurfer may fold a long row along the third axis.
    """
    if not path.name.lower().endswith(IMAGE_ENDINGS):
        return ()
    try:
        shape = tuple(map(int, declared_shape(path) or nb.load(path).shape))
    except READ_FAILURES:  # reading it as a volume will report the fault
        return ()
    return shape if shape[0] >= MIN_ROW and shape[1:2] in ((), (1,)) else ()


def _read_row(path: Path, shape: tuple[int, ...]) -> VertexMaps:
    surface_limits.check_size(path, vertices := prod(shape[:3]), maps := prod(shape[3:]))
    check_claim(path, image := nb.load(path), check_compression)
    values = np.asarray(image.dataobj, "f4").reshape(vertices, maps, order="F")
    seconds = float(image.header["tr"]) / 1000 if isinstance(image, nb.MGHImage) and maps > 1 else 0
    return VertexMaps(path, _side(path, None), values, [""] * maps, None, seconds or None)


def _is_curv(path: Path) -> bool:
    return path.is_file() and _start(path, len(CURV_MAGIC)) == CURV_MAGIC


def _read_curv(path: Path) -> VertexMaps:
    surface_limits.check_size(path, int.from_bytes(_start(path, 7)[3:], "big"), 1)
    return VertexMaps(
        path, _side(path, None), nb.freesurfer.read_morph_data(path).astype("f4")[:, None], [""]
    )


def _start(path: Path, count: int) -> bytes:
    with path.open("rb") as stream:
        return stream.read(count)


def _read_annotation(path: Path) -> VertexMaps:
    surface_limits.check_size(path, int.from_bytes(_start(path, 4), "big"), 1)
    indices, colours, names = nb.freesurfer.read_annot(path)
    blank = [re.fullmatch(rb"unknown|medial.?wall|\?+", name, re.IGNORECASE) for name in names]
    first = 0 if blank and blank[0] else 1  # FreeSurfer's own tables have no region at 0, and others may
    labels = {
        n + first: Label(
            UNASSIGNED if blank[n] else name.decode(errors="replace"), (*colours[n, :3] / 255, 1)
        )
        for n, name in enumerate(names)
    }
    return VertexMaps(
        path, _side(path, None), np.where(indices < 0, 0, indices + first)[:, None], [""], labels
    )


def _cifti_header(path: Path) -> nb.Nifti2Header | None:
    if path.suffix.lower() != ".nii" or not path.is_file():
        return None
    start = _start(path, NIFTI_2_BYTES)
    if len(start) < NIFTI_2_BYTES or start[4:7] != b"n+2":
        return None
    header = nb.Nifti2Header(start, check=False)
    return header if header["intent_code"] in CIFTI_INTENTS else None


def _read_cifti(path: Path, header: nb.Nifti2Header) -> list[VertexMaps]:
    maps_count, places_count = (*header.get_data_shape()[4:], 1, 1)[:2]
    surface_limits.check_size(path, places_count, maps_count)
    claimed_bytes = prod(map(int, header.get_data_shape())) * header.get_data_dtype().itemsize
    check_room(path, claimed_bytes, path.stat().st_size)
    header["pixdim"] = 1  # it means nothing here. Workbench's files may have zeros, which nibabel refuses.
    image = cifti2.Cifti2Image.from_bytes(header.binaryblock + path.read_bytes()[NIFTI_2_BYTES:])
    maps, places = (image.header.get_axis(axis) for axis in (0, 1))
    if not isinstance(places, cifti2.BrainModelAxis) or isinstance(maps, cifti2.BrainModelAxis):
        raise InputError(f"{path} has no value for each vertex: pass a dscalar, dtseries or dlabel file.")
    sides = {cifti2.BrainModelAxis.to_cifti_brain_structure_name(name): s for s, name in STRUCTURES.items()}
    halves = {sides[name]: rest for name, *rest in places.iter_structures() if name in sides}
    if not halves or any(model.volume_mask.any() for _, model in halves.values()):
        raise InputError(f"{path} has no cortical surface in it: pass its volume as NIfTI.")
    if tuple(len(model) for _, model in halves.values()) == HUMAN_CORTEX_VERTICES:
        raise InputError(f"{path} is on the human fs_LR mesh: pass its version for the macaque's Yerkes19.")
    if sum(len(model) for _, model in halves.values()) < len(places):
        log.warning("Only the cortex of %s is used, and not its other structures.", path.name)
    data, found = np.asarray(image.dataobj, "f4"), []
    for side, (columns, model) in halves.items():
        surface_limits.check_size(path, max(model.nvertices.values()), len(maps))
        values = np.full((*model.nvertices.values(), len(maps)), np.nan, "f4")
        values[model.vertex] = data[:, columns].T
        found += _cifti_maps(VertexMaps(path, side, values, [""] * len(maps)), maps)
    return found


def _cifti_maps(half: VertexMaps, axis: cifti2.Axis) -> list[VertexMaps]:
    if isinstance(axis, cifti2.SeriesAxis):
        return [replace(half, seconds_per_frame=axis.step if axis.unit == "SECOND" else None)]
    if not isinstance(axis, cifti2.LabelAxis):
        return [replace(half, names=[str(name) for name in axis.name])]
    tables = ({number: Label(*label) for number, label in table.items()} for table in axis.label)
    return [
        replace(half, values=column[:, None], names=[str(name)], labels=table)
        for column, name, table in zip(half.values.T, axis.name, tables, strict=True)
    ]


def _labelled(half: VertexMaps, table: LabelTable) -> VertexMaps:
    """Return labels with a table of those that occur, where 0 is no region.

    A true region that the file numbers 0 gets an unused number.
    """
    values, table = np.nan_to_num(half.values).round().astype("i4"), dict(table)
    blank = [number for number, label in table.items() if label.name == UNASSIGNED]
    is_blank = np.isnan(half.values) | np.isin(values, blank) | ((values < 0) & ~np.isin(values, list(table)))
    if counts_from_zero({n: label.name for n, label in table.items()}, set(np.unique(values[values > 0]))):
        table = {number + 1: label for number, label in table.items()}
    if 0 in table and not is_no_region(table[0].name):
        free = max(*table, values.max()) + 1
        values[values == 0], table[free] = free, table[0]
    values[is_blank] = 0
    labels = numbered_labels(np.unique(values[values != 0]).tolist())
    for number in labels.keys() & table.keys():
        name, rgba = table[number]
        labels[number] = Label(name or labels[number].name, labels[number].rgba if None in rgba else rgba)
    return replace(half, values=values, labels=labels)


def _side(path: Path, structure: str | None) -> str:
    """Return the hemisphere that a file's tag or name gives. They must not disagree."""
    words = re.split(r"[._ ]", path.name.lower())
    named = [side for side, known in SIDE_WORDS.items() if any(re.fullmatch(known, word) for word in words)]
    # In stat-r_lh or seed_left_hemi-R, the entity or FreeSurfer's word decides.
    named = [side for side in named if {f"hemi-{side.lower()}", f"{side.lower()}h"} & set(words)] or named
    tagged = [side for side, name in STRUCTURES.items() if name == structure]
    is_explicit = any(re.fullmatch(r"hemi-[lr]|[lr]h", word) for word in words)
    if tagged and is_explicit and named != tagged:
        raise InputError(f"{path} is tagged as {structure}, against its name: rename it, or tag it again.")
    if len(sides := tagged or named) != 1:
        raise InputError(f"{path} does not say which hemisphere it is: put hemi-L or hemi-R in its name.")
    return sides[0]
