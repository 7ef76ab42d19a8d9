"""Which mesh a user's surface file is on, and what to call it."""

import re
from pathlib import Path

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.io.layout import SIDES
from PREEMACS.io.surface_files import SIDE_WORDS, VertexMaps
from PREEMACS.spaces.meshes import StandardMesh
from PREEMACS.spaces.space import NMT, STANDARD, TEMPLATE, TEMPLATES, Space
from PREEMACS.spaces.store import SpaceStore

CLEAR_RATIO = 1.5  # of roughness on the wrong mesh to that on the right one
ENDING = r"(\.(shape|func|label|dscalar|dtseries|dlabel))?\.\w+(\.gz)?$"
# Words of a file's name that say whose it is and where, which the names of outputs say anew.
PLACING = "|".join([r"(sub|ses|space|den|res|tpl)-\w+", *SIDE_WORDS.values()])


def space_of(half: VertexMaps, store: SpaceStore, spaces_dir: Path | None) -> Space:
    """Tell the mesh by its number of vertices. NMT's and our template's have the same, so more decides."""
    named = entity(half.path, "space") or entity(half.path, "tpl") or ""
    # fs_LR has a mesh as large as the template's finest, so that one must be named.
    ours = TEMPLATES if named.lower() == TEMPLATE.name.lower() else (TEMPLATE,)
    fitting = [space for space in (*STANDARD, *ours) if fits(half, space)]
    if not fitting or named.lower().startswith("fsaverage"):
        sizes = ", ".join(f"{space} has {space.vertices[SIDES.index(half.side)]:,}" for space in STANDARD)
        raise InputError(
            f"{half.path} has {len(half.values):,} vertices, and is on no mesh that PREEMACS knows "
            f"({sizes}): resample it to one of them."
        )
    if len(fitting) == 1:
        return fitting[0]
    hinted = [space for space, word in ((NMT, "nmt"), (TEMPLATE, "preemacs")) if word in named.lower()]
    if hinted:
        return hinted[0]
    store.stock([NMT], spaces_dir)
    (least, best), (most, _) = sorted(
        ((_roughness(half, StandardMesh(space, half.side, store.out)), space) for space in fitting),
        key=lambda pair: pair[0],
    )
    if most <= CLEAR_RATIO * least:
        raise InputError(
            f"{half.path} could be on NMT's mesh or on our template's: "
            f"put space-{NMT.name} or space-{TEMPLATE.name} in its name."
        )
    return best


def fits(half: VertexMaps, space: Space) -> bool:
    return len(half.values) == space.vertices[SIDES.index(half.side)]


def entity(path: Path, key: str) -> str | None:
    found = re.search(rf"(?:^|[_.]){key}-([A-Za-z0-9]+)", path.name)
    return found[1] if found else None


def label_of(path: Path) -> str:
    """Return the letters and digits of a file's name, which the files of its two hemispheres share."""
    stem = re.sub(rf"{ENDING}|\d+k_fs_LR", "", path.name, flags=re.IGNORECASE)
    words = [word for word in re.split(r"[._ ]", stem) if not re.fullmatch(PLACING, word, re.IGNORECASE)]
    return re.sub(r"[^A-Za-z0-9]", "", "".join(word.removeprefix("desc-") for word in words))


def _roughness(half: VertexMaps, mesh: StandardMesh) -> float:
    """Return how much neighbours differ. On the wrong mesh, many of them lie far apart in the brain."""
    first, second = np.nan_to_num(half.values[:, 0])[mesh.sphere.faces[:, :2].T]
    return float(np.mean(abs(first - second) if half.labels is None else first != second))
