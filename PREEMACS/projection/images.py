"""An animal's results as nilearn's SurfaceImage."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from nilearn.surface import InMemoryMesh, SurfaceImage

from PREEMACS.errors import InputError
from PREEMACS.formats.gifti import read_mesh
from PREEMACS.formats.integrity import is_broken
from PREEMACS.formats.surface_files import VertexMaps, read_vertex_maps
from PREEMACS.outputs.layout import SIDES, OutputPaths
from PREEMACS.outputs.record import Record
from PREEMACS.projection.carrying import Carrier
from PREEMACS.projection.outputs import LABELS, VALUES, Mapped
from PREEMACS.references.space import Space

PARTS = {"L": "left", "R": "right"}
SURFACES = ("midthickness", "white", "pial", "inflated")
NEVER_ZERO = ("thickness", "thicknesserror", "myelin")  # in these, 0 means not measured
MEASURES = (*NEVER_ZERO, "sulc", "curv")


def image_of(animal: OutputPaths, name: str, space: Space | None, surface: str) -> SurfaceImage:
    """Return a measure, an atlas or a mapped file on one of the animal's surfaces, meshed as in `space`."""
    if surface not in SURFACES:
        raise InputError(f"There is no surface called {surface!r}: choose from {', '.join(SURFACES)}.")
    carrier, meshes, data = Carrier(animal), {}, {}
    for side in SIDES:
        mesh = read_mesh(animal.path(surface, side))
        half = _stored(animal, name, side, len(mesh.points))
        if half.labels is None:
            half = half.without_zeros(~carrier.cortex(side) | (name in NEVER_ZERO))
        values = carrier.to_space(half, space).values
        mesh = carrier.meeting(space, side).remeshed(mesh) if space else mesh
        meshes[PARTS[side]] = InMemoryMesh(mesh.points.astype("f4"), mesh.faces.astype("i4"))
        data[PARTS[side]] = values[:, 0] if values.shape[1] == 1 else values
    return SurfaceImage(meshes, data)


def _stored(animal: OutputPaths, name: str, side: str, vertices: int) -> VertexMaps:
    """Read a measure, an atlas or a mapped file on the animal's own mesh.

    If a file was mapped to the other hemisphere alone, this side comes back with no values.
    """
    own, other = (_path(animal, name, one) for one in (side, SIDES[1 - SIDES.index(side)]))
    if not (path := own or other):
        known = [one for one in (*MEASURES, *animal.segmentations) if _path(animal, one, side)]
        raise InputError(
            f"{animal.name} has no {name!r} on its surface: choose from {', '.join(known)}, "
            "or a name that `preemacs map` gave."
        )
    if path.parent == animal.maps and name in Record.of(animal).outdated_maps:
        raise InputError(f"{path} is on surfaces that have been redone since: repeat `preemacs map`.")
    if path.parent == animal.maps and is_broken(path):
        raise InputError(f"{path} is damaged: repeat `preemacs map`.")
    half = read_vertex_maps(path)[0]
    if not own:
        blank = np.full((vertices, half.values.shape[1]), np.nan if half.labels is None else 0)
        return replace(half, side=side, values=blank.astype(half.values.dtype))
    if len(half.values) != vertices:
        raise InputError(f"{path} is on surfaces that have been redone since: repeat `preemacs map`.")
    return replace(half, cycles=Mapped(animal, name).cycles(side)) if path.parent == animal.maps else half


def _path(animal: OutputPaths, name: str, side: str) -> Path | None:
    paths = [animal.path(f"{name}.shape.gii", side)] if name in MEASURES else []
    paths += [
        animal.region_labels(name, side),
        *(Mapped(animal, name).path(e, None, side) for e in (VALUES, LABELS)),
    ]
    return next((path for path in paths if path.exists()), None)
