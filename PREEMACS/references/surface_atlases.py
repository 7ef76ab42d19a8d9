"""Reading atlases that are drawn on a standard mesh: M132, and users' label files."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.formats.surface_files import VertexMaps, read_vertex_maps
from PREEMACS.outputs.layout import OWN_SEGMENTATIONS, SIDES
from PREEMACS.references.atlas import M132, PUBLISHED, SurfaceAtlas
from PREEMACS.references.file_names import entity, label_of
from PREEMACS.references.mesh_files import M132_FILE
from PREEMACS.references.mesh_recognition import space_of
from PREEMACS.references.space import YERKES
from PREEMACS.references.store import ReferenceStore


def add_m132(store: ReferenceStore) -> None:
    """Add M132 to the atlases of an output folder that has the files of Yerkes19."""
    if sum(entity(path, "seg") == M132 for path in store.surface_atlas_files) < len(SIDES):
        for half in read_vertex_maps(store.mesh_path(M132_FILE)):
            store.keep_surface_atlas(SurfaceAtlas.of(M132, YERKES, half))


def custom_surface_atlases(
    paths: Sequence[Path], store: ReferenceStore, spaces_dir: Path | None
) -> list[SurfaceAtlas]:
    """Read users' label files, and bring in the meshes that they are on."""
    reserved = {name.lower() for name in (*OWN_SEGMENTATIONS, *PUBLISHED, M132, *store.atlas_names)}
    atlases: list[SurfaceAtlas] = []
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
            atlases.append(SurfaceAtlas.of(own, space_of(half, store, spaces_dir), half))
    store.add_meshes([atlas.space for atlas in atlases], spaces_dir)
    return atlases


def numbered(name: str, halves: Sequence[VertexMaps]) -> list[tuple[str, VertexMaps]]:
    """Name a file's maps of labels, with a number from 1 if a hemisphere has several."""
    totals, seen, named = Counter(half.side for half in halves), Counter[str](), []
    for half in halves:
        seen[half.side] += 1
        named.append((f"{name}{seen[half.side]}" if totals[half.side] > 1 else name, half))
    return named
