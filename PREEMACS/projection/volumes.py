"""A user's volume on an animal's own mesh, with a picture to check its place by."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine

from PREEMACS.errors import InputError
from PREEMACS.formats.itk import write_affine
from PREEMACS.formats.surface_files import VertexMaps
from PREEMACS.formats.surface_limits import check_size
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.neighbours import MIN_MASK_SHARE
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.projection import placement
from PREEMACS.projection.angles import averaged
from PREEMACS.projection.outputs import PICTURE, TRANSFORM, Mapped
from PREEMACS.projection.ribbon import sampled
from PREEMACS.projection.series import Series
from PREEMACS.projection.zeros import masked_voxels
from PREEMACS.references.nmt import nmt_to_animal
from PREEMACS.references.space import NMT
from PREEMACS.report.figures import as_jpeg, outlines_on
from PREEMACS.surface.stored import load_hemispheres
from PREEMACS.system.files import atomic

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
        """What its sidecar says of how it was placed, and how much of the cortex has no value."""
        missing = {"MissingShare": round(1 - self._covered_share, 4)}
        if self.reference is None or self.matrix is None:
            return {"From": self.coordinates, **missing}
        return {
            "AlignedBy": str(self.reference.path.resolve()),
            "OutputToSource": self.matrix.tolist(),
            **missing,
        }

    def on_surface(self) -> list[VertexMaps]:
        self._check_cover(self._covered_share)
        is_labels = self.series.labels is not None
        return [own for half in self._halves for own in half.as_labels()] if is_labels else self._halves

    @cached_property
    def _covered_share(self) -> float:
        count = sum(np.count_nonzero(half.cortex) for half in load_hemispheres(self.animal).values())
        return float(sum(np.isfinite(half.values).any(1).sum() for half in self._halves) / count)

    @cached_property
    def _halves(self) -> list[VertexMaps]:
        series, hemispheres, halves = self.series, load_hemispheres(self.animal), []
        check_size(
            series.path, sum(len(half.cortex) for half in hemispheres.values()), series.volume.data.shape[3]
        )
        ends_mm = {
            side: [self._way(mesh.points[half.cortex]) for mesh in (half.white, half.pial)]
            for side, half in hemispheres.items()
        }
        masked = self._masked(np.hstack([*ends_mm.values()]).mean(0))

        def mean(side: str, data: np.ndarray) -> np.ndarray:
            white_mm, pial_mm = ends_mm[side]
            return sampled(series.volume.like(data), white_mm, pial_mm, series.labels is not None, masked)

        for side, half in hemispheres.items():
            values = np.full((len(half.cortex), series.volume.data.shape[3]), np.nan, "f4")
            values[half.cortex] = averaged(partial(mean, side), series.volume.data, series.cycles)
            names = [""] * values.shape[1]
            halves.append(
                VertexMaps(
                    series.path, side, values, names, series.labels, series.seconds_per_frame, series.cycles
                )
            )
        return halves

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

    def _masked(self, cortex_mm: np.ndarray) -> np.ndarray | None:
        """Return the voxels whose zeros are no values."""
        series = self.series
        if series.labels is not None or not (is_zero := series.sizes.data == 0).any():
            return None
        if series.cycles:
            return is_zero if is_zero.mean() > MIN_MASK_SHARE else None
        return masked_voxels(series.sizes, cortex_mm, self._is_in_brain)

    def _is_in_brain(self, points_mm: np.ndarray) -> np.ndarray:
        brain = Volume.load(self.animal.path("mask")).padded()
        if self.coordinates == NMT.name:
            return brain.sample(nmt_to_animal(self.animal)(points_mm)) > 0.5
        matrix = placement.matrix_into(self.coordinates, self.animal) if self.matrix is None else self.matrix
        return brain.moved(matrix).sample(points_mm) > 0.5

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
