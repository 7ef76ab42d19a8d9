"""Finding where a user's volume lies on an animal, and sampling it at the animal's cortex."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine

from PREEMACS.errors import InputError
from PREEMACS.formats.surface_files import VertexMaps
from PREEMACS.formats.surface_limits import check_size
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.neighbours import MIN_MASK_SHARE
from PREEMACS.outputs.layout import SIDES, OutputPaths
from PREEMACS.projection import placement
from PREEMACS.projection.angles import averaged
from PREEMACS.projection.carrying import Carrier, Projection
from PREEMACS.projection.overlay import aligned, overlaid
from PREEMACS.projection.owners import check_named_for, owner, owners
from PREEMACS.projection.ribbon import sampled
from PREEMACS.projection.series import Series
from PREEMACS.projection.settings import MapSettings
from PREEMACS.projection.zeros import masked_voxels
from PREEMACS.references.nmt_registration import animal_to_nmt, nmt_to_animal
from PREEMACS.references.nmt_versions import check_origin
from PREEMACS.references.space import NMT, Space
from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.surface.stored import load_hemispheres

MIN_COVERED_SHARE = 0.9  # the user is warned of a volume that covers less of the cortex

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PlacedVolume:
    """A user's volume whose place on one animal is known."""

    series: Series
    animal: OutputPaths
    coordinates: str
    reference: Series | None = None  # the image that was aligned, which may be the series itself
    matrix: np.ndarray | None = None  # that alignment, from the animal's mm to the image's

    @cached_property
    def hemispheres(self) -> dict[str, Hemisphere]:
        return load_hemispheres(self.animal)

    @cached_property
    def brain_mask(self) -> Volume:
        return Volume.load(self.animal.path("mask"))

    def projection(self, spaces: Sequence[Space]) -> Projection:
        """Sample the volume between the white and pial surfaces, for the animal's own mesh and `spaces`."""
        halves = self._sampled()
        cortex_count = sum(np.count_nonzero(half.cortex) for half in self.hemispheres.values())
        covered_share = float(sum(np.isfinite(half.values).any(1).sum() for half in halves) / cortex_count)
        self._check_cover(covered_share)
        if self.series.labels is not None:
            halves = [labels for half in halves for labels in half.as_labels()]
        facts = self._origin() | {"MissingShare": round(1 - covered_share, 4)}
        return Projection(Carrier(self.animal), halves, dict.fromkeys(SIDES, facts), [None, *spaces])

    def on_animal_grid(self) -> Volume:
        """Return the mean of the volume, or of the image aligned in its place, on the brain mask's grid."""
        shown = (self.reference or self.series).mean.padded()
        return self.brain_mask.like(shown.sample(self._way(self.brain_mask.points_mm())))

    def _origin(self) -> dict[str, object]:
        """Return the sidecar's fields that say how the volume was placed."""
        if self.reference is None or self.matrix is None:
            return {"From": self.coordinates}
        return {"AlignedBy": str(self.reference.path.resolve()), "OutputToSource": self.matrix.tolist()}

    def _sampled(self) -> list[VertexMaps]:
        series, frames = self.series, self.series.volume.data.shape[3]
        check_size(series.path, sum(len(half.cortex) for half in self.hemispheres.values()), frames)
        ends_mm = {
            side: [self._way(mesh.points[half.cortex]) for mesh in (half.white, half.pial)]
            for side, half in self.hemispheres.items()
        }
        masked = self._masked(np.hstack(list(ends_mm.values())).mean(0))

        def mean(side: str, data: np.ndarray) -> np.ndarray:
            white_mm, pial_mm = ends_mm[side]
            return sampled(series.volume.like(data), white_mm, pial_mm, series.labels is not None, masked)

        halves, names = [], [""] * frames
        for side, half in self.hemispheres.items():
            values = np.full((len(half.cortex), frames), np.nan, "f4")
            values[half.cortex] = averaged(partial(mean, side), series.volume.data, series.cycles)
            halves.append(
                VertexMaps(
                    series.path, side, values, names, series.labels, series.seconds_per_frame, series.cycles
                )
            )
        return halves

    @cached_property
    def _way(self) -> Callable[[np.ndarray], np.ndarray]:
        """The function from points in the animal's mm to the same places in the volume's."""
        if self.coordinates == NMT.name:
            return animal_to_nmt(self.animal)
        return partial(apply_affine, self._to_volume)

    @property
    def _to_volume(self) -> np.ndarray:
        """The matrix from the animal's mm to those of a volume that is not in NMT."""
        return placement.matrix_into(self.coordinates, self.animal) if self.matrix is None else self.matrix

    def _masked(self, cortex_mm: np.ndarray) -> np.ndarray | None:
        """Return the voxels in which zero stands for a missing value, or None if there are none."""
        series = self.series
        if series.labels is not None or not (is_zero := series.sizes.data == 0).any():
            return None
        if series.cycles:
            return is_zero if is_zero.mean() > MIN_MASK_SHARE else None
        return masked_voxels(series.sizes, cortex_mm, self._is_in_brain)

    def _is_in_brain(self, points_mm: np.ndarray) -> np.ndarray:
        brain = self.brain_mask.padded()
        if self.coordinates == NMT.name:
            return brain.sample(nmt_to_animal(self.animal)(points_mm)) > 0.5
        return brain.moved(self._to_volume).sample(points_mm) > 0.5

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


@dataclass(frozen=True)
class VolumePlacer:
    """Places the volumes of one command. A reference that several of them share is aligned only once."""

    animals: Sequence[OutputPaths]
    settings: MapSettings
    _alignments: dict[tuple[OutputPaths, Path], np.ndarray] = field(default_factory=dict)

    def place(self, path: Path) -> Iterator[PlacedVolume]:
        """Yield a volume on the one animal that it is from, or on every animal if it is in NMT."""
        series = Series.read(path).interpreted(self.settings.labels, self.settings.period)
        coordinates: str | None
        if self.settings.source_space:
            coordinates = placement.named_coordinates(self.settings.source_space)
        else:
            coordinates = placement.evident_coordinates(series, owners(path, self.animals))
        is_in_nmt = coordinates == NMT.name
        if is_in_nmt:
            check_origin(series.sizes, path)
        for animal in owners(path, self.animals) if is_in_nmt else [owner(path, self.animals)]:
            if self.settings.wants_alignment:
                yield self._aligned(series, coordinates, animal)
            elif coordinates and (self.settings.source_space or is_in_nmt):
                yield PlacedVolume(series, animal, coordinates)
            else:
                yield PlacedVolume(series, animal, overlaid(series, coordinates, animal))

    def _aligned(self, series: Series, coordinates: str | None, animal: OutputPaths) -> PlacedVolume:
        if coordinates == NMT.name:
            raise InputError(
                f"{series.path} is in NMT, which no rigid move undoes: leave out --align and --reference."
            )
        reference = Series.read(self.settings.reference) if self.settings.reference else series
        check_named_for(reference.path, animal)
        placement.check_shares_place(series, reference)
        key = animal, reference.path
        if key not in self._alignments:
            self._alignments[key] = aligned(reference, coordinates, animal)
        matrix = self._alignments[key]
        return PlacedVolume(series, animal, coordinates or placement.ORIGINAL, reference, matrix)
