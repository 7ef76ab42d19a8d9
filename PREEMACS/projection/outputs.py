"""The files of a user's mapped data, in the animal's maps folder."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import cifti2

from PREEMACS.errors import InputError
from PREEMACS.formats.gifti import write_coloured_labels, write_series
from PREEMACS.formats.surface_files import NO_LABEL, Cycle, VertexMaps
from PREEMACS.formats.workbench import write_dense
from PREEMACS.outputs.draft import set_aside_outdated_maps
from PREEMACS.outputs.layout import SIDES, OutputPaths
from PREEMACS.outputs.record import Entry, Record, Written, updating
from PREEMACS.references.meshes import StandardMesh
from PREEMACS.references.space import STANDARD, TEMPLATES, Space
from PREEMACS.system.files import checksum, read_json_or_nothing, write_json
from PREEMACS.version import __version__

VALUES, LABELS = "map.func.gii", "dseg.label.gii"
DSCALAR, DTSERIES, DLABEL = "map.dscalar.nii", "map.dtseries.nii", "dseg.dlabel.nii"
SURFACES = ("white", "pial", "registered")  # that mapped data rest on
PICTURE, TRANSFORM = "outlines.jpg", "from-source_to-T1w_mode-image_xfm.txt"


@dataclass(frozen=True)
class Mapped:
    """The results of one name. A space of None is the animal's own mesh."""

    animal: OutputPaths
    name: str
    surfaces: Mapping[str, str | None] = field(default_factory=dict, compare=False)  # as they were read

    def path(self, ending: str, space: Space | None = None, side: str | None = None) -> Path:
        places = [f"hemi-{side}"] * bool(side) + ([space.entities] if space else [])
        return self.animal.maps / "_".join([self.animal.name, *places, f"desc-{self.name}", ending])

    def sidecar(self, side: str) -> Path:
        return self.path("map.json", side=side)

    def cycles(self, side: str) -> dict[int, Cycle]:
        """Return the cycle of each map of angles, as its sidecar has it."""
        stored = read_json_or_nothing(self.sidecar(side)).get("Angles", [])
        return {one["Map"] - 1: Cycle(one["Start"], one["Period"]) for one in stored}

    def check_free(self, source: Path, side: str) -> None:
        """Refuse to let one file's results replace another's under a name that the user did not choose."""
        earlier = read_json_or_nothing(self.sidecar(side)).get("Source")
        if earlier not in (None, str(source.resolve())):
            raise InputError(
                f"The results called {self.name} in {self.animal.maps} came from {earlier}: "
                f"give {source.name} another --name, or --name {self.name} to replace them."
            )

    def begin(self, half: VertexMaps, facts: Mapping[str, Any]) -> None:
        """Record how a side is made, and remove its results that were made in another way."""
        source, side = half.path.resolve(), half.side
        record: dict[str, Any] = {
            "Source": str(source),
            "SourceSHA256": checksum(source),
            "Labels": half.labels is not None,
        }
        if half.cycles:
            record["Angles"] = [
                {"Map": n + 1, "Start": one.start, "Period": one.period} for n, one in half.cycles.items()
            ]
        used = [self.surfaces[self.animal.key(self.animal.path(key, side))] for key in SURFACES]
        record |= {**facts, "SurfaceSHA256": used, "Version": __version__}
        if read_json_or_nothing(self.sidecar(side)) != record:
            self._clear({*self._possible_results(side)} - {source})
            with self.writing(self.sidecar(side)) as path:
                write_json(path, record)

    @contextmanager
    def writing(self, path: Path) -> Iterator[Path]:
        """Make way for one file, and record it with the surfaces that it belongs to."""
        self._clear([path])
        yield path
        with updating(self.animal) as record:
            entry = record.maps.setdefault(self.name, Entry(inputs=dict(self.surfaces), version=__version__))
            entry.outputs[self.animal.key(path)] = Written.of(path)

    def write(self, halves: Sequence[VertexMaps], space: Space | None) -> list[Path]:
        paths = []
        for half in halves:
            with self.writing(self.path(VALUES if half.labels is None else LABELS, space, half.side)) as path:
                if half.labels is None:
                    write_series(path, half.values, self._names(half), half.seconds_per_frame, half.side)
                else:
                    write_coloured_labels(path, half.values[:, 0], {0: NO_LABEL} | half.labels, half.side)
            paths.append(path)
        if space and space.has_cifti and _belong_together(halves):
            ending, axis = self._axis(*halves)
            vertices = {side: StandardMesh(space, side, self.animal.out).in_cifti for side in SIDES}
            with self.writing(self.path(ending, space)) as path:
                write_dense(path, axis, {half.side: half.values for half in halves}, vertices)
            paths.append(path)
        return paths

    def _clear(self, paths: Iterable[Path]) -> None:
        with updating(self.animal) as record:
            set_aside_outdated_maps(record)
            record.clear(keys := [self.animal.key(path) for path in paths if path.exists()])
            if entry := record.maps.get(self.name):
                entry.outputs = {key: one for key, one in entry.outputs.items() if key not in keys}

    def _possible_results(self, side: str) -> Iterator[Path]:
        yield from map(self.path, (PICTURE, TRANSFORM))
        for space in (None, *STANDARD, *TEMPLATES):
            yield from (self.path(ending, space, side) for ending in (VALUES, LABELS))
            yield from (self.path(ending, space) for ending in (DSCALAR, DTSERIES, DLABEL))

    def _axis(self, first: VertexMaps, second: VertexMaps) -> tuple[str, cifti2.Axis]:
        if first.labels is not None:
            table = {0: NO_LABEL} | first.labels | (second.labels or {})
            return DLABEL, cifti2.LabelAxis([self.name], table)
        if first.seconds_per_frame:
            return DTSERIES, cifti2.SeriesAxis(0, first.seconds_per_frame, first.values.shape[1])
        return DSCALAR, cifti2.ScalarAxis(self._names(first))

    def _names(self, half: VertexMaps) -> list[str]:
        if len(half.names) == 1:
            return [half.names[0] or self.name]
        return [own or f"{self.name} {n}" for n, own in enumerate(half.names, 1)]


def surface_checksums(animal: OutputPaths) -> dict[str, str | None]:
    return Record.of(animal).checksums_now(animal.paths(*SURFACES))


def _belong_together(halves: Sequence[VertexMaps]) -> bool:
    """Return whether one file can hold both sides: as many maps each, and no label with two names."""
    if len(halves) != 2 or len({(np.shape(half.values)[1], half.labels is None) for half in halves}) > 1:
        return False
    first, second = (half.labels or {} for half in halves)
    return all(first[number].name == second[number].name for number in {*first} & {*second})
