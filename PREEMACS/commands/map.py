"""`preemacs map`: which animal each file belongs to, where it comes from, and where it goes."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.formats.surface_files import VertexMaps, is_surface_file, read_vertex_maps
from PREEMACS.outputs.dataset import describe_dataset
from PREEMACS.outputs.layout import OutputPaths, bids_label
from PREEMACS.projection import placement
from PREEMACS.projection.carrying import Carrier
from PREEMACS.projection.outputs import Mapped, surface_checksums
from PREEMACS.projection.overlay import aligned, overlaid
from PREEMACS.projection.owners import check_named_for, owner, owners
from PREEMACS.projection.series import Series
from PREEMACS.projection.vertex_meanings import interpreted
from PREEMACS.projection.volumes import PlacedVolume
from PREEMACS.references.nmt_versions import check_origin
from PREEMACS.references.recognition import entity, fits, label_of, space_of
from PREEMACS.references.space import NMT, Space, named_spaces
from PREEMACS.references.store import SpaceStore
from PREEMACS.references.surface_atlases import numbered
from PREEMACS.scans.scan_files import check_readable
from PREEMACS.system.files import check_writable

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Mapper:
    """The options of one command. A space of None is an animal's own mesh."""

    animals: list[OutputPaths]
    targets: Sequence[Space]
    source_space: str | None
    align: bool
    reference: Path | None
    labels: bool | None
    period: float | None
    name: str | None
    spaces_dir: Path | None
    _alignments: dict[tuple[OutputPaths, Path], np.ndarray] = field(default_factory=dict)
    _surfaces: dict[OutputPaths, dict[str, str | None]] = field(default_factory=dict)

    @property
    def store(self) -> SpaceStore:
        return SpaceStore(self.animals[0].out)

    def map_files(self, files: Sequence[Path]) -> list[Path]:
        """Write the results of all files, and return their paths."""
        by_name = self._sorted_by_name(files)
        for animal in self.animals:
            check_writable(animal.maps)
            self._surfaces[animal] = surface_checksums(animal)  # before a redo can replace them
        self.store.stock(self.targets, self.spaces_dir)
        describe_dataset(self.store.out)
        written: list[Path] = []
        for name, paths in by_name:
            log.debug("Mapping %s", name, extra={"running": True})
            is_volume = not is_surface_file(paths[0])
            written += self._map_volume(name, *paths) if is_volume else self._map_surface_files(name, paths)
        return written

    def _sorted_by_name(self, files: Sequence[Path]) -> list[tuple[str, list[Path]]]:
        """Give each file the name of its results. Within an animal, only two hemispheres may share one."""
        by_name = defaultdict(list)
        for path in dict.fromkeys(files):
            check_readable(path)
            if not (name := bids_label(self.name, "desc") if self.name else label_of(path)):
                raise InputError(f"{path} has no name that its results could take: give it a --name.")
            if is_surface_file(path) and (self.align or self.reference):
                raise InputError(f"{path} is on a surface, and only volumes are aligned: leave out --align.")
            by_name[name, tuple(owners(path, self.animals))].append(path)
        for (name, _), paths in by_name.items():
            if len(paths) > 1 and not _are_two_sides(paths):
                raise InputError(
                    f"The results of {paths[0]} and {paths[1]} would both be called {name}: "
                    "map them one at a time, each with its own --name."
                )
        return [(name, paths) for (name, _), paths in by_name.items()]

    def _map_volume(self, name: str, path: Path) -> Iterator[Path]:
        series = Series.read(path).interpreted(self.labels, self.period)
        given = self.source_space and placement.named_coordinates(self.source_space)
        known = given or placement.evident_coordinates(series, owners(path, self.animals))
        if known == NMT.name:
            check_origin(series.sizes, path)
        for animal in owners(path, self.animals) if known == NMT.name else [owner(path, self.animals)]:
            placed, carrier = self._placed(series, known, animal), Carrier(animal)
            results = self._results(name, placed.on_surface(), animal)
            for mapped, halves in results.items():
                for half in halves:
                    mapped.begin(half, placed.facts)
                yield from self._write(mapped, halves, [None, *self.targets], carrier)
            yield from placed.write_checks(next(iter(results)))

    def _map_surface_files(self, name: str, paths: Sequence[Path]) -> Iterator[Path]:
        """Map one file, or those of two hemispheres that share a name."""
        halves = [half for path in paths for half in read_vertex_maps(path)]
        sources = {half.side: self._mesh_of(half) for half in halves}
        if None in sources.values() and not self.targets:
            raise InputError(f"{paths[0]} is on the animal's own mesh: say where to with --output-spaces.")
        self.store.stock(filter(None, sources.values()), self.spaces_dir)
        targets = [space for space in (None, *self.targets) if space not in sources.values()]
        is_own = None in sources.values()
        animals = [owner(paths[0], self.animals)] if is_own else owners(paths[0], self.animals)
        meshes = {side: Carrier(animals[0]).mesh_and_cortex(space, side) for side, space in sources.items()}
        halves = interpreted(halves, meshes, self.labels, self.period)
        for animal in animals:
            carrier = Carrier(animal)
            own = [carrier.to_animal(half, sources[half.side]) for half in halves]
            for mapped, parts in self._results(name, own, animal).items():
                for half in parts:
                    mapped.begin(half, {"From": str(sources[half.side] or "native")})
                yield from self._write(mapped, parts, targets, carrier)

    def _results(
        self, name: str, halves: list[VertexMaps], animal: OutputPaths
    ) -> dict[Mapped, list[VertexMaps]]:
        """Sort hemispheres by the names of their results. Each map of labels needs a name of its own."""
        results = defaultdict(list)
        for own, half in numbered(name, halves):
            results[mapped := Mapped(animal, own, self._surfaces[animal])].append(half)
            if not self.name:
                mapped.check_free(half.path, half.side)
        return results

    def _write(
        self, mapped: Mapped, halves: list[VertexMaps], targets: Sequence[Space | None], carrier: Carrier
    ) -> Iterator[Path]:
        for target in targets:
            yield from mapped.write([carrier.to_space(half, target) for half in halves], target)

    def _placed(self, series: Series, known: str | None, animal: OutputPaths) -> PlacedVolume:
        if not (self.align or self.reference):
            is_settled = self.source_space or known == NMT.name
            return PlacedVolume(
                series, animal, known if known and is_settled else overlaid(series, known, animal)
            )
        reference = Series.read(self.reference) if self.reference else series
        check_named_for(reference.path, animal)
        placement.check_shares_place(series, reference)
        if (key := (animal, reference.path)) not in self._alignments:
            self._alignments[key] = aligned(reference, known, animal)
        return PlacedVolume(series, animal, known or placement.ORIGINAL, reference, self._alignments[key])

    def _mesh_of(self, half: VertexMaps) -> Space | None:
        """Return the mesh that the user names, or else the one that the file's size and name suggest."""
        named = named_spaces(self.source_space)
        if named and not fits(half, named[0]):
            raise InputError(
                f"{half.path} has {len(half.values):,} vertices, unlike {named[0]}: check --from."
            )
        if named:
            return named[0]
        counts = {len(Carrier(animal).cortex(half.side)) for animal in owners(half.path, self.animals)}
        is_named_elsewhere = entity(half.path, "den") and not self.source_space
        if len(half.values) in counts and not is_named_elsewhere:
            return None
        if self.source_space:
            raise InputError(f"{half.path} is not on the animal's present mesh: check --subject and --from.")
        return space_of(half, self.store, self.spaces_dir)


def _are_two_sides(paths: Sequence[Path]) -> bool:
    if len(paths) != 2 or not all(map(is_surface_file, paths)):
        return False
    first, second = ({half.side for half in read_vertex_maps(path)} for path in paths)
    return not first & second
