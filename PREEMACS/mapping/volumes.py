"""A user's volume on an animal's own mesh, with a picture to check its place by."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine

from PREEMACS.errors import InputError
from PREEMACS.io.files import atomic
from PREEMACS.io.itk import write_affine
from PREEMACS.io.layout import OutputPaths
from PREEMACS.io.surface_files import VertexMaps
from PREEMACS.io.volume import Volume
from PREEMACS.mapping import placement
from PREEMACS.mapping.outputs import PICTURE, TRANSFORM, Mapped
from PREEMACS.mapping.ribbon import sampled
from PREEMACS.mapping.series import Series
from PREEMACS.report.figures import as_jpeg, outlines_on
from PREEMACS.surface.stored import load_hemispheres

MIN_COVERED_SHARE = 0.9  # of the cortex, below which the user is told

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PlacedVolume:
    series: Series
    animal: OutputPaths
    coordinates: str
    reference: Series | None = None  # what was aligned in its place, or itself
    matrix: np.ndarray | None = None  # of that alignment, from the animal's mm

    @property
    def facts(self) -> dict[str, object]:
        """What its sidecar says of how it was placed."""
        if self.reference is None or self.matrix is None:
            return {"From": self.coordinates}
        return {"AlignedBy": str(self.reference.path.resolve()), "OutputToSource": self.matrix.tolist()}

    def on_surface(self) -> list[VertexMaps]:
        series, way, halves, covered = self.series, self._way, [], []
        for side, half in load_hemispheres(self.animal).items():
            white_mm, pial_mm = (way(mesh.points[half.cortex]) for mesh in (half.white, half.pial))
            values = np.full((len(half.cortex), series.volume.data.shape[3]), np.nan, "f4")
            values[half.cortex] = sampled(series.volume, white_mm, pial_mm, series.labels is not None)
            covered.append(np.isfinite(values[half.cortex]).any(1))
            names = [""] * values.shape[1]
            halves.append(
                VertexMaps(series.path, side, values, names, series.labels, series.seconds_per_frame)
            )
        self._check_cover(float(np.concatenate(covered).mean()))
        return halves if series.labels is None else [own for half in halves for own in half.as_labels()]

    def write_checks(self, mapped: Mapped) -> list[Path]:
        """Write the picture of the surfaces on the volume, and the transform if one was found."""
        brain, halves = Volume.load(self.animal.path("mask")), load_hemispheres(self.animal).values()
        shown = (self.reference or self.series).mean.padded().sample(self._way(brain.points_mm()))
        meshes = ([getattr(half, name) for half in halves] for name in ("white", "pial"))
        with mapped.writing(mapped.path(PICTURE)) as picture, atomic(picture) as draft:
            draft.write_bytes(as_jpeg(outlines_on(brain.like(shown), brain, *meshes)))
        if self.matrix is None:
            return [picture]
        with mapped.writing(mapped.path(TRANSFORM)) as transform:
            write_affine(transform, self.matrix)
        return [transform, picture]

    @cached_property
    def _way(self) -> Callable[[np.ndarray], np.ndarray]:
        if self.matrix is None:
            return placement.way_into(self.coordinates, self.animal)
        return partial(apply_affine, self.matrix)

    def _check_cover(self, share: float) -> None:
        if not share:
            raise InputError(
                f"{self.series.path} has no value anywhere on the cortex of {self.animal.name}: "
                f"add --align, or say where it lies with {placement.CHOICES}."
            )
        if share < MIN_COVERED_SHARE:
            log.warning(
                "%s covers %.0f%% of the cortex. The rest has no value.", self.series.path, 100 * share
            )
