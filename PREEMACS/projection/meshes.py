"""Users' maps and labels that lie on a mesh already: which mesh that is, and their way to the animals."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.formats.surface_files import VertexMaps, read_vertex_maps
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.projection.carrying import Carrier, Projection
from PREEMACS.projection.owners import owner, owners
from PREEMACS.projection.settings import MapSettings
from PREEMACS.projection.vertex_meanings import interpreted
from PREEMACS.references.file_names import entity
from PREEMACS.references.mesh_recognition import fits, space_of
from PREEMACS.references.space import Space, named_spaces
from PREEMACS.references.store import ReferenceStore


def project_surface_files(
    paths: Sequence[Path], animals: Sequence[OutputPaths], settings: MapSettings
) -> Iterator[Projection]:
    """Yield one file, or a pair of hemispheres, on the mesh of each animal that it is for."""
    halves = [half for path in paths for half in read_vertex_maps(path)]
    sources = {half.side: _mesh_of(half, animals, settings) for half in halves}
    is_native = None in sources.values()
    if is_native and not settings.output_spaces:
        raise InputError(f"{paths[0]} is on the animal's own mesh: say where to with --output-spaces.")
    ReferenceStore(animals[0].out).add_meshes(filter(None, sources.values()), settings.spaces_dir)
    animals = [owner(paths[0], animals)] if is_native else owners(paths[0], animals)
    meshes = {side: Carrier(animals[0]).mesh_and_cortex(space, side) for side, space in sources.items()}
    halves = interpreted(halves, meshes, settings.labels, settings.period)
    facts = {side: {"From": str(space or "native")} for side, space in sources.items()}
    targets = [space for space in (None, *settings.output_spaces) if space not in sources.values()]
    for carrier in map(Carrier, animals):
        on_animal = [carrier.to_animal(half, sources[half.side]) for half in halves]
        yield Projection(carrier, on_animal, facts, targets)


def _mesh_of(half: VertexMaps, animals: Sequence[OutputPaths], settings: MapSettings) -> Space | None:
    """Return the mesh that the user names, or that the file's size and name suggest. None is the animal's."""
    if named := named_spaces(settings.source_space):
        if not fits(half, named[0]):
            raise InputError(
                f"{half.path} has {len(half.values):,} vertices, unlike {named[0]}: check --from."
            )
        return named[0]
    counts = {len(Carrier(animal).cortex(half.side)) for animal in owners(half.path, animals)}
    is_named_elsewhere = entity(half.path, "den") and not settings.source_space
    if len(half.values) in counts and not is_named_elsewhere:
        return None
    if settings.source_space:
        raise InputError(f"{half.path} is not on the animal's present mesh: check --subject and --from.")
    return space_of(half, ReferenceStore(animals[0].out), settings.spaces_dir)
