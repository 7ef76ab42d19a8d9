"""The files of a user's mapped data, in the animal's maps folder."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import cifti2

from PREEMACS.errors import InputError
from PREEMACS.io.files import checksum, read_json_or_nothing, write_json
from PREEMACS.io.gifti import write_coloured_labels, write_series
from PREEMACS.io.layout import SIDES, OutputPaths
from PREEMACS.io.surface_files import NO_LABEL, VertexMaps
from PREEMACS.io.workbench import write_dense
from PREEMACS.spaces.meshes import StandardMesh
from PREEMACS.spaces.space import STANDARD, TEMPLATES, Space
from PREEMACS.version import __version__

VALUES, LABELS = "map.func.gii", "dseg.label.gii"
DSCALAR, DTSERIES, DLABEL = "map.dscalar.nii", "map.dtseries.nii", "dseg.dlabel.nii"
PICTURE, TRANSFORM = "outlines.jpg", "from-source_to-T1w_mode-image_xfm.txt"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Mapped:
    """The results of one name. A space of None is the animal's own mesh."""

    animal: OutputPaths
    name: str

    def path(self, ending: str, space: Space | None = None, side: str | None = None) -> Path:
        places = [f"hemi-{side}"] * bool(side) + ([space.entities] if space else [])
        return self.animal.mapped / "_".join([self.animal.name, *places, f"desc-{self.name}", ending])

    def sidecar(self, side: str) -> Path:
        return self.path("map.json", side=side)

    def check_free(self, source: Path, side: str) -> None:
        """Refuse to let one file's results replace another's under a name that the user did not choose."""
        earlier = read_json_or_nothing(self.sidecar(side)).get("Source")
        if earlier not in (None, str(source.resolve())):
            raise InputError(
                f"The results called {self.name} in {self.animal.mapped} came from {earlier}: "
                f"give {source.name} another --name, or --name {self.name} to replace them."
            )

    def begin(self, half: VertexMaps, facts: Mapping[str, Any]) -> None:
        """Record how a side is made, and remove its results that were made in another way."""
        source, side = half.path.resolve(), half.side
        record = {"Source": str(source), "SourceSHA256": checksum(source), "Labels": half.labels is not None}
        record |= {**facts, "SurfaceSHA256": _surface_checksums(self.animal, side), "Version": __version__}
        if read_json_or_nothing(self.sidecar(side)) != record:
            for path in {*self._possible_results(side)} - {source}:
                path.unlink(missing_ok=True)
            write_json(self.sidecar(side), record)

    def write(self, halves: Sequence[VertexMaps], space: Space | None) -> list[Path]:
        paths = []
        for half in halves:
            paths.append(self.path(VALUES if half.labels is None else LABELS, space, half.side))
            if half.labels is None:
                write_series(paths[-1], half.values, self._names(half), half.seconds_per_frame, half.side)
            else:
                write_coloured_labels(paths[-1], half.values[:, 0], {0: NO_LABEL} | half.labels, half.side)
        if space and space.has_cifti and _belong_together(halves):
            ending, axis = self._axis(*halves)
            paths.append(self.path(ending, space))
            vertices = {side: StandardMesh(space, side, self.animal.out).in_cifti for side in SIDES}
            write_dense(paths[-1], axis, {half.side: half.values for half in halves}, vertices)
        return paths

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


def warn_of_outdated_maps(animal: OutputPaths) -> None:
    """Say which of the user's maps rest on surfaces that have been redone since. We remove none."""
    outdated = {
        path.name.split("_desc-")[1].removesuffix("_map.json")
        for side in SIDES
        for path in animal.mapped.glob(Mapped(animal, "*").sidecar(side).name)
        if read_json_or_nothing(path).get("SurfaceSHA256") != _surface_checksums(animal, side)
    }
    if outdated:
        names = ", ".join(sorted(outdated))
        log.warning("%s in %s rest on earlier surfaces: repeat `preemacs map`.", names, animal.mapped)


def _surface_checksums(animal: OutputPaths, side: str) -> list[str]:
    paths = (animal.path(key, side) for key in ("white", "pial", "registered"))
    return [checksum(path) for path in paths if path.exists()]


def _belong_together(halves: Sequence[VertexMaps]) -> bool:
    """Return whether one file can hold both sides: as many maps each, and no label with two names."""
    if len(halves) != 2 or len({(np.shape(half.values)[1], half.labels is None) for half in halves}) > 1:
        return False
    first, second = (half.labels or {} for half in halves)
    return all(first[number].name == second[number].name for number in {*first} & {*second})
