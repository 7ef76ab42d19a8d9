"""The files of a user's mapped data, in the animal's maps folder."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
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
from PREEMACS.outputs.record import Entry, Written, updating
from PREEMACS.projection.carrying import Projection
from PREEMACS.references.space import STANDARD, TEMPLATES, Space
from PREEMACS.references.standard_mesh import StandardMesh
from PREEMACS.references.surface_atlases import numbered
from PREEMACS.system.files import checksum, read_json_or_nothing, write_json
from PREEMACS.version import __version__

VALUES, LABELS = "map.func.gii", "dseg.label.gii"
DSCALAR, DTSERIES, DLABEL = "map.dscalar.nii", "map.dtseries.nii", "dseg.dlabel.nii"
SURFACES = ("white", "pial", "registered")  # mapped data are out of date once one of these changes
PICTURE, TRANSFORM = "outlines.jpg", "from-source_to-T1w_mode-image_xfm.txt"


@dataclass(frozen=True)
class Mapped:
    """The files of one name in an animal's maps folder. A space of None is the animal's own mesh."""

    animal: OutputPaths
    name: str
    surfaces: Mapping[str, str | None] = field(default_factory=dict, compare=False)  # their checksums

    def path(self, ending: str, space: Space | None = None, side: str | None = None) -> Path:
        words = [self.animal.name]
        if side:
            words.append(f"hemi-{side}")
        if space:
            words.append(space.entities)
        return self.animal.maps / "_".join([*words, f"desc-{self.name}", ending])

    def sidecar(self, side: str) -> Path:
        return self.path("map.json", side=side)

    def cycles(self, side: str) -> dict[int, Cycle]:
        """Return the cycle of each map of angles, as its sidecar has it."""
        stored = read_json_or_nothing(self.sidecar(side)).get("Angles", [])
        return {one["Map"] - 1: Cycle(one["Start"], one["Period"]) for one in stored}

    def split(self, halves: Sequence[VertexMaps]) -> dict["Mapped", list[VertexMaps]]:
        """Group hemispheres by their files, since each of several maps of labels gets a numbered name."""
        groups = defaultdict(list)
        for name, half in numbered(self.name, halves):
            groups[replace(self, name=name)].append(half)
        return groups

    def check_free(self, source: Path, side: str) -> None:
        """Refuse to let one file's results replace another's under a name that the user did not choose."""
        earlier = read_json_or_nothing(self.sidecar(side)).get("Source")
        if earlier not in (None, str(source.resolve())):
            raise InputError(
                f"The results called {self.name} in {self.animal.maps} came from {earlier}: "
                f"give {source.name} another --name, or --name {self.name} to replace them."
            )

    def begin(self, half: VertexMaps, facts: Mapping[str, Any]) -> None:
        """Write a hemisphere's sidecar, and remove its earlier results if those were made in another way."""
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
            self._clear(set(self._possible_results(side)) - {source})
            with self.writing(self.sidecar(side)) as path:
                write_json(path, record)

    @contextmanager
    def writing(self, path: Path) -> Iterator[Path]:
        """Clear a path and yield it for writing. Then record the file, with the surfaces that it rests on."""
        self._clear([path])
        yield path
        with updating(self.animal) as record:
            entry = record.maps.setdefault(self.name, Entry(inputs=dict(self.surfaces), version=__version__))
            entry.outputs[self.animal.key(path)] = Written.of(path)

    def write(self, halves: Sequence[VertexMaps], space: Space | None) -> list[Path]:
        """Write a GIFTI file for each hemisphere, and a CIFTI file of both if the space has one."""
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
            keys = [self.animal.key(path) for path in paths if path.exists()]
            record.clear(keys)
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


def write_projection(projection: Projection, mapped: Mapped, may_replace: bool) -> list[Path]:
    """Write maps on each of their target meshes. Another file's results stay unless `may_replace`."""
    groups, written = mapped.split(projection.halves), []
    if not may_replace:
        for files, halves in groups.items():
            for half in halves:
                files.check_free(half.path, half.side)
    for files, halves in groups.items():
        for half in halves:
            files.begin(half, projection.facts[half.side])
        for target in projection.targets:
            written += files.write([projection.carrier.to_space(half, target) for half in halves], target)
    return written


def _belong_together(halves: Sequence[VertexMaps]) -> bool:
    """Return whether one file can hold both sides: as many maps each, and no label with two names."""
    if len(halves) != 2 or len({(np.shape(half.values)[1], half.labels is None) for half in halves}) > 1:
        return False
    first, second = (half.labels or {} for half in halves)
    return all(first[number].name == second[number].name for number in first.keys() & second.keys())
