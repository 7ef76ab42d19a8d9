"""A user's 3-D or 4-D image, and what its numbers stand for."""

import logging
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import nibabel as nb
import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.formats import headers
from PREEMACS.formats.gifti import LabelTable, numbered_labels
from PREEMACS.formats.surface_files import Cycle, are_labels
from PREEMACS.image.file_types import stored_parts
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.neighbours import Neighbours
from PREEMACS.projection.angles import MOST_JUDGED, cycles_of
from PREEMACS.projection.scale import check_scale
from PREEMACS.projection.zeros import largest_of
from PREEMACS.references.label_files import regions_beside, table_beside
from PREEMACS.references.label_patterns import holds_labels
from PREEMACS.scans import encodings
from PREEMACS.scans.intensities import SHIFTED_SHARE
from PREEMACS.scans.reading import read_voxels
from PREEMACS.scans.scan_files import scan_files

SECONDS_PER_UNIT = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}
LABEL_INTENT = 1002
TEMPLATE_CODES = (3, 4, 5)  # NIfTI's sform codes for Talairach, MNI and any other template

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Series:
    path: Path
    volume: Volume  # (x, y, z, frame)
    image: headers.Image
    labels: LabelTable | None = None
    cycles: dict[int, Cycle] = field(default_factory=dict)  # by frame, for those that hold angles

    @classmethod
    def read(cls, path: Path) -> "Series":
        if path.is_dir():
            raise InputError(f"{path} is a folder: pass the image itself, converted to NIfTI if it is DICOM.")
        image = headers.open_image(scan_files([path])[0], is_anatomical=False)
        with headers.reading(path):
            data = np.asarray(read_voxels(image, path), "f4")
        data = data.reshape(*data.shape[:3], -1, order="F")
        for note in (*headers.header_doubts(image), *_unwrapped(data, image)):
            log.warning("%s %s", path.name, note)
        series = cls(path, Volume(data, headers.affine_mm(image)), image)
        check_scale(series.mean, path)
        return series

    def interpreted(self, as_labels: bool | None, period: float | None) -> "Series":
        """Return the series as labels, or with the cycles of any angles.

        An argument that is None is judged from the values.
        """
        data = self.volume.data
        if as_labels is None and not period:
            is_declared = self._header.get("intent_code") == LABEL_INTENT or bool(table_beside(self.path))
            has_regions = holds_labels(Neighbours.in_volume(data[..., 0]), self.path, is_declared)
            as_labels = has_regions and are_labels(np.nan_to_num(data))
        if as_labels:
            return self._as_labels()
        judged = map(Neighbours.in_volume, np.moveaxis(data, 3, 0)[:MOST_JUDGED])
        return replace(self, cycles=cycles_of(data, judged, self.path, period))

    @cached_property
    def mean(self) -> Volume:
        """The mean of its frames, with 0 where that is not finite."""
        return self.volume.like(np.nan_to_num(self.volume.data.mean(-1), posinf=0, neginf=0))

    @cached_property
    def sizes(self) -> Volume:
        """Each voxel's largest absolute value."""
        return self.volume.like(largest_of(self.volume.data))

    @property
    def is_in_a_template(self) -> bool:
        """Whether its header, or AFNI's +tlrc in its name, puts it in a template's space."""
        return int(self._header.get("sform_code", 0)) in TEMPLATE_CODES or "+tlrc" in self.path.name

    @property
    def is_oriented(self) -> bool:
        if isinstance(self.image, nb.Nifti1Pair):
            return bool(self._header["sform_code"] or self._header["qform_code"])
        has_pose = stored_parts(self.path)[-1].suffix.lower() == ".mat"
        return has_pose or not isinstance(self.image, nb.AnalyzeImage)

    @property
    def seconds_per_frame(self) -> float | None:
        """The repetition time of a series. Other stacks, as AFNI's buckets, have none."""
        if not self._header or len(self.image.shape) != 4 or self.image.shape[3] < 2:
            return None
        unit = nb.nifti1.unit_codes.label.get(int(self._header["xyzt_units"]) & 0b111000)
        seconds = float(self._header["pixdim"][4]) * SECONDS_PER_UNIT.get(unit, 0)
        return round(seconds, 6) if seconds > 0 else None

    @property
    def _header(self) -> dict[str, np.ndarray]:
        return dict(self.image.header) if isinstance(self.image, nb.Nifti1Pair) else {}

    def _as_labels(self) -> "Series":
        if not are_labels(data := np.nan_to_num(self.volume.data)):
            raise InputError(f"{self.path} holds no labels, which are whole numbers: leave out --labels.")
        table = numbered_labels([int(number) for number in np.unique(data.round()) if number])
        names = {n: region.name for n, region in regions_beside(self.path, set(table)).items()}
        table = {n: label._replace(name=names.get(n, label.name)) for n, label in table.items()}
        return replace(self, volume=self.volume.like(data.round()), labels=table)


def _unwrapped(data: np.ndarray, image: headers.Image) -> list[str]:
    """Restore, in place, the values of a scan that overflowed their type. A signed map is left alone."""
    if image.get_data_dtype().kind != "i":
        return []
    if not 0 < np.sum(data < 0) < SHIFTED_SHARE * np.count_nonzero(data):
        return []
    slope = float(getattr(image.dataobj, "slope", 1))
    return [note for frame in np.moveaxis(data, 3, 0) for note in encodings.unwrap(frame, slope)][:1]
