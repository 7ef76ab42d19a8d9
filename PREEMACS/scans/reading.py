"""Reading users' scans. Every refusal names the file, the cause and the remedy."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from math import prod
from pathlib import Path

import nibabel as nb
import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.formats import headers
from PREEMACS.image.file_types import check_compression
from PREEMACS.image.limits import check_claim
from PREEMACS.image.volume import Volume
from PREEMACS.scans import dicom, encodings, intensities
from PREEMACS.scans.repeats import Runs
from PREEMACS.scans.scan_files import scan_files
from PREEMACS.system.files import atomic


@dataclass(frozen=True, eq=False)
class Scan:
    """One 3-D run: finite, non-negative, and in millimetres."""

    path: Path
    volume: Volume
    source: headers.Image
    warnings: list[str]
    number: int | None = None  # among the runs of one file, from 1
    header_fix: np.ndarray = field(default_factory=lambda: np.eye(4))  # the header's mm to `volume`'s

    @property
    def name(self) -> str:
        return self.path.name + (f" (volume {self.number})" if self.number else "")

    def moved(self, matrix: np.ndarray) -> "Scan":
        return replace(self, volume=self.volume.moved(matrix), header_fix=matrix @ self.header_fix)

    def save_mask(self, mask: np.ndarray, path: Path) -> None:
        """Write a mask with this scan's own grid and header."""
        self._save(mask.astype("u1"), path)

    def save_share(self, values: np.ndarray, path: Path) -> None:
        """Write values from 0 to 1 with this scan's grid and header, in steps that compress well."""
        self._save((values * 128 + 0.5).astype("u1") / np.float32(128), path)

    def _save(self, data: np.ndarray, path: Path) -> None:
        image = nb.Nifti1Image(data, self.source.affine)
        image.header.set_xyzt_units(headers.unit(self.source))
        headers.copy_placement(self.source, image.header)
        if path.suffix.lower() != ".mgz":  # given an affine, nibabel would write both forms anew
            image = nb.Nifti1Image(data, None, image.header)
        with atomic(path) as partial:
            nb.save(image, partial)


def checked_voxels(path: Path) -> int:
    """Check a scan's header, and return its number of voxels."""
    if dicom.holds_dicom(path):
        return dicom.checked_contents(path).voxels
    return prod(map(int, headers.open_image(path).shape))


def read_scans(paths: Sequence[Path]) -> list[Scan]:
    """Read and clean every run in the files and folders. Repeats stacked in 4-D are separate runs."""
    return [_cleaned(scan) for path in scan_files(paths) for scan in _read(path)]


def read_as_stored(path: Path) -> Scan:
    """Read a result or a template, and change no value but NaN, infinite and negative ones."""
    scan = _read(scan_files([path])[0])[0]
    np.maximum(np.nan_to_num(scan.volume.data, copy=False, posinf=0), 0, out=scan.volume.data)
    return _unless_blank(scan)


def read_volumes(path: Path) -> list[Volume]:
    """Read every volume of a mask or a label image, with its values as they are."""
    return [scan.volume for scan in _read(scan_files([path])[0])]


def _read(path: Path) -> list[Scan]:
    scans = []
    with dicom.converted_runs(path) if dicom.holds_dicom(path) else nullcontext(Runs((path,))) as stored:
        for image in (headers.open_image(file, path) for file in stored.files):
            with headers.reading(path):
                data = read_voxels(image, path)
                runs = np.moveaxis(data.reshape(*data.shape[:3], -1), 3, 0)
                volumes = [Volume(np.array(run, "f4", order="C"), headers.affine_mm(image)) for run in runs]
            warnings = [f"{path.name} {doubt}" for doubt in headers.header_doubts(image)]
            scans += [Scan(path, volume, image, [*stored.left_out, *warnings]) for volume in volumes]
    return [replace(scan, number=n) for n, scan in enumerate(scans, 1)] if len(scans) > 1 else scans


def read_voxels(image: headers.Image, path: Path) -> np.ndarray:
    check_claim(path, image, check_compression)
    if headers.holds_colours(image):
        return encodings.grey_levels(np.asarray(image.dataobj), path)
    return np.abs(image.dataobj) if image.get_data_dtype().kind == "c" else np.asarray(image.dataobj, "f4")


def _cleaned(scan: Scan) -> Scan:
    slope = float(getattr(scan.source.dataobj, "slope", 1))
    faults = encodings.unwrap(scan.volume.data, slope) + intensities.clean(scan.volume.data)
    doubts = [f"{scan.name} {fault}" for fault in faults]
    return _unless_blank(replace(scan, warnings=scan.warnings + doubts))


def _unless_blank(scan: Scan) -> Scan:
    if scan.volume.data.min() == scan.volume.data.max():
        raise InputError(f"{scan.path} is blank, with one value in every voxel: pass the anatomical scan.")
    return scan
