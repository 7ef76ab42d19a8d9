"""Which mesh a user's surface file is on."""

import re
from importlib.metadata import distribution
from pathlib import Path

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.formats.gifti import read_mesh
from PREEMACS.formats.surface_files import HUMAN_CORTEX_VERTICES, VertexMaps
from PREEMACS.outputs.layout import SIDES
from PREEMACS.references.file_names import entity
from PREEMACS.references.space import NMT, STANDARD, TEMPLATE, TEMPLATES, YERKES, Space
from PREEMACS.references.standard_mesh import StandardMesh
from PREEMACS.references.store import ReferenceStore

CLEAR_RATIO = 1.5  # a map is at least this much rougher on the wrong mesh than on the right one
HUMAN_MESHES = r"(?i)fs.?av(erage|g)|(?<![a-z])(fsa[3-7]|onavg|conte69|s1200|mni.?152)"
MACAQUE_MESHES = r"(?i)yerkes|nmt|mebrains|preemacs"
FSAVERAGE_VERTICES = (10242, 40962, 163842)
FSAVERAGE5 = "nilearn/datasets/data/fsaverage5/sphere_left.gii.gz"


def space_of(half: VertexMaps, store: ReferenceStore, spaces_dir: Path | None) -> Space:
    """Return the mesh that a map is on, and refuse a human one.

    The number of vertices decides. Between meshes of one size, the name does, or else the map's smoothness.
    """
    named = entity(half.path, "space") or entity(half.path, "tpl") or ""
    # fs_LR has a mesh as large as the template's finest, so that one must be named.
    ours = TEMPLATES if named.lower() == TEMPLATE.name.lower() else (TEMPLATE,)
    fitting = [space for space in (*STANDARD, *ours) if fits(half, space)]
    words = named or half.path.name
    if re.search(HUMAN_MESHES, words) and not re.search(MACAQUE_MESHES, words):
        raise _human(half, "its name")
    if YERKES in fitting and _has_human_wall(half):
        raise _human(half, "its medial wall")
    if not fitting:
        sizes = ", ".join(f"{space} has {space.vertices[SIDES.index(half.side)]:,}" for space in STANDARD)
        raise InputError(
            f"{half.path} has {len(half.values):,} vertices, and is on no mesh that PREEMACS knows "
            f"({sizes}): resample it to one of them."
        )
    hinted = [space for space, word in ((NMT, "nmt"), (TEMPLATE, "preemacs")) if word in named.lower()]
    fitting = [space for space in hinted if space in fitting] or fitting
    if len(half.values) not in FSAVERAGE_VERTICES or len(np.unique(half.values)) == 1:
        return fitting[-1]  # one value is the same on any mesh, and the template's needs no download
    store.add_meshes(fitting, spaces_dir)
    roughness = {
        one: _roughness(half, StandardMesh(one, half.side, store.out).sphere.faces) for one in fitting
    }
    best, *others = sorted(fitting, key=roughness.__getitem__)
    # FreeSurfer's finer meshes begin with the vertices of fsaverage5.
    if CLEAR_RATIO * _roughness(half, _fsaverage5_faces()) < roughness[best]:
        raise _human(half, "the order of its vertices")
    if others and roughness[others[0]] <= CLEAR_RATIO * roughness[best]:
        raise InputError(
            f"{half.path} could be on NMT's mesh or on our template's: "
            f"put space-{NMT.name} or space-{TEMPLATE.name} in its name."
        )
    return best


def fits(half: VertexMaps, space: Space) -> bool:
    """Return whether a map has as many vertices as a space's mesh."""
    return len(half.values) == space.vertices[SIDES.index(half.side)]


def _human(half: VertexMaps, evidence: str) -> InputError:
    return InputError(
        f"{half.path} is on a human mesh, by {evidence}: pass its version for a macaque's mesh. "
        "If it is on one, rename it, or name that mesh with `map --from`."
    )


def _has_human_wall(half: VertexMaps) -> bool:
    return np.sum(abs(half.values[:, 0]) > 0) == HUMAN_CORTEX_VERTICES[SIDES.index(half.side)]


def _fsaverage5_faces() -> np.ndarray:
    """Read the copy that nilearn ships. Importing its data sets would take a second."""
    return read_mesh(Path(str(distribution("nilearn").locate_file(FSAVERAGE5)))).faces


def _roughness(half: VertexMaps, faces: np.ndarray) -> float:
    """Return how much neighbours differ. On the wrong mesh, many of them lie far apart in the brain."""
    first, second = np.nan_to_num(half.values[:, 0])[faces[:, :2].T]
    return float(np.mean(abs(first - second) if half.labels is None else first != second))
