"""Atlases that are drawn on a standard mesh: M132, and users' label files."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.formats.gifti import Label, LabelTable, write_coloured_labels
from PREEMACS.formats.surface_files import NO_LABEL, VertexMaps, read_vertex_maps
from PREEMACS.outputs.layout import OWN_SEGMENTATIONS
from PREEMACS.references import published
from PREEMACS.references.atlas import M132, PUBLISHED, AtlasStore
from PREEMACS.references.recognition import entity, label_of, space_of
from PREEMACS.references.space import YERKES, Space
from PREEMACS.references.store import SpaceStore
from PREEMACS.system.files import checksum, copy_file


@dataclass(frozen=True)
class SurfaceAtlas:
    """One hemisphere of an atlas."""

    name: str
    space: Space
    side: str
    labels: np.ndarray  # of each vertex, with 0 for none
    regions: LabelTable  # each label that occurs, with a name of its own

    @classmethod
    def of(cls, name: str, space: Space, half: VertexMaps) -> "SurfaceAtlas":
        table = half.labels or {}
        counts = Counter(label.name for label in table.values())
        twins = {n: Label(f"{name}_{n}", rgba) for n, (name, rgba) in table.items() if counts[name] > 1}
        return cls(name, space, half.side, half.values[:, 0], table | twins)

    @classmethod
    def load(cls, path: Path) -> "SurfaceAtlas":
        space = Space.named(f"{entity(path, 'space')}:den-{entity(path, 'den')}")
        return cls.of(str(entity(path, "seg")), space, read_vertex_maps(path)[0])

    def keep_in(self, store: AtlasStore) -> None:
        start = f"seg-{self.name}_hemi-{self.side}_"
        path = store.folder / f"{start}{self.space.entities}_dseg.label.gii"
        with TemporaryDirectory() as folder:
            write_coloured_labels(
                new := Path(folder, path.name), self.labels, {0: NO_LABEL} | self.regions, self.side
            )
            if not (path.exists() and checksum(path) == checksum(new)):
                store.make_way([other for other in store.surface_files if other.name.startswith(start)])
                copy_file(new, path)


def stock_m132(out: Path) -> None:
    """Add M132 to the atlases of an output folder that has the files of Yerkes19."""
    store = AtlasStore(out)
    if sum(entity(path, "seg") == M132 for path in store.surface_files) < 2:
        for half in read_vertex_maps(SpaceStore(out).path(published.M132)):
            SurfaceAtlas.of(M132, YERKES, half).keep_in(store)


def custom_surface_atlases(paths: Sequence[Path], out: Path, spaces_dir: Path | None) -> list[SurfaceAtlas]:
    """Read users' label files, and bring in the meshes that they are on."""
    spaces, atlases = SpaceStore(out), list[SurfaceAtlas]()
    reserved = {name.lower() for name in (*OWN_SEGMENTATIONS, *PUBLISHED, M132, *AtlasStore(out).names)}
    for path in dict.fromkeys(paths):
        name = entity(path, "seg") or entity(path, "atlas") or label_of(path)
        halves = [half for read in read_vertex_maps(path) for half in read.as_labels()]
        if not any(half.labels for half in halves):
            raise InputError(f"{path} labels no vertex: pass the file with the regions.")
        for own, half in numbered(name, halves):
            is_repeat = any((one.name.lower(), one.side) == (own.lower(), half.side) for one in atlases)
            if not name or own.lower() in reserved or is_repeat:
                raise InputError(
                    f"{path} cannot give an atlas the name {own!r}, which is empty or taken: "
                    "rename it, as in MyAtlas_hemi-L.label.gii."
                )
            atlases.append(SurfaceAtlas.of(own, space_of(half, spaces, spaces_dir), half))
    spaces.stock([atlas.space for atlas in atlases], spaces_dir)
    return atlases


def numbered(name: str, halves: Sequence[VertexMaps]) -> list[tuple[str, VertexMaps]]:
    """Name a file's maps of labels, with a number from 1 if a hemisphere has several."""
    sides = [half.side for half in halves]
    return [
        (f"{name}{sides[: n + 1].count(half.side)}" if sides.count(half.side) > 1 else name, half)
        for n, half in enumerate(halves)
    ]
