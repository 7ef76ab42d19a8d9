"""A user's 3-D or 4-D image, with its values as they are."""

import logging
import re
from dataclasses import dataclass, replace
from pathlib import Path

import nibabel as nb
import numpy as np

from PREEMACS.atlases.label_files import regions_beside
from PREEMACS.errors import InputError
from PREEMACS.io import headers
from PREEMACS.io.gifti import LabelTable, numbered_labels
from PREEMACS.io.scan_files import scan_files
from PREEMACS.io.scans import read_voxels
from PREEMACS.io.surface_files import are_labels
from PREEMACS.io.volume import Volume

SECONDS_PER_UNIT = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}
LABEL_WORDS = r"(?i)(^|[_.-])(dseg|mask|atlas|labels?|aseg)[_.-]"
LABEL_INTENT = 1002
TEMPLATE_CODES = (3, 4, 5)  # of NIfTI's sform
MOST_LABELS, MIN_FLAT_SHARE = 2000, 0.5

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Series:
    path: Path
    volume: Volume  # (x, y, z, frame)
    seconds_per_frame: float | None
    is_in_a_template: bool  # by its header
    labels: LabelTable | None = None

    @classmethod
    def read(cls, path: Path, as_labels: bool | None = False) -> "Series":
        """With `as_labels` None, whole numbers are labels if the file's name or header says so."""
        if path.is_dir():
            raise InputError(f"{path} is a folder: pass the image itself, converted to NIfTI if it is DICOM.")
        image = headers.open_image(scan_files([path])[0], is_anatomical=False)
        with headers.reading(path):
            data = np.asarray(read_voxels(image, path), "f4")
        for doubt in headers.header_doubts(image):
            log.warning("%s %s", path.name, doubt)
        volume = Volume(data.reshape(*data.shape[:3], -1, order="F"), headers.affine_mm(image))
        header = image.header if isinstance(image, nb.Nifti1Pair) else {}
        is_in_a_template = int(header.get("sform_code", 0)) in TEMPLATE_CODES or "+tlrc" in path.name
        series = cls(path, volume, _seconds_per_frame(image), is_in_a_template)
        if as_labels is None:
            says_labels = re.search(LABEL_WORDS, path.name) or header.get("intent_code") == LABEL_INTENT
            as_labels = bool(says_labels) and are_labels(np.nan_to_num(data))
            if not as_labels and _looks_like_labels(volume.data[..., 0]):
                log.warning("%s looks like labels, but its values are averaged: add --labels if it is.", path)
        return series._as_labels() if as_labels else series

    @property
    def mean(self) -> Volume:
        """The mean of its frames, with 0 where that is not finite."""
        return self.volume.like(np.nan_to_num(self.volume.data.mean(-1), posinf=0, neginf=0))

    def _as_labels(self) -> "Series":
        if not are_labels(data := np.nan_to_num(self.volume.data)):
            raise InputError(f"{self.path} holds no labels, which are whole numbers: leave out --labels.")
        table = numbered_labels([int(number) for number in np.unique(data.round()) if number])
        names = {n: region.name for n, region in regions_beside(self.path, {*table}).items()}
        table = {n: label._replace(name=names.get(n, label.name)) for n, label in table.items()}
        return replace(self, volume=self.volume.like(data.round()), labels=table)


def _seconds_per_frame(image: headers.Image) -> float | None:
    """Return the repetition time of a series. Other stacks, as AFNI's buckets, have none."""
    if not isinstance(image, nb.Nifti1Pair) or len(image.shape) != 4 or image.shape[3] < 2:
        return None
    unit = nb.nifti1.unit_codes.label.get(int(image.header["xyzt_units"]) & 0b111000)
    seconds = float(image.header["pixdim"][4]) * SECONDS_PER_UNIT.get(unit, 0)
    return round(seconds, 6) if seconds > 0 else None


def _looks_like_labels(data: np.ndarray) -> bool:
    is_filled = data[1:] != 0
    if not is_filled.any() or not are_labels(data):
        return False
    is_flat = (data[1:] == data[:-1])[is_filled].mean() > MIN_FLAT_SHARE
    return bool(is_flat and 2 < len(np.unique(data)) <= MOST_LABELS)
