"""Reading users' scans and masks. Every refusal names the file, the cause and the remedy."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from math import prod
from pathlib import Path

import nibabel as nb
import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.io import dicom, headers, intensities
from PREEMACS.io.files import atomic, visible_files
from PREEMACS.io.scan_files import scan_files
from PREEMACS.io.scan_formats import check_compression
from PREEMACS.io.volume import Volume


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
        """Write values from 0 to 1 likewise, in steps that compress well."""
        self._save((values * 128 + 0.5).astype("u1") / np.float32(128), path)

    def _save(self, data: np.ndarray, path: Path) -> None:
        image, header = nb.Nifti1Image(data, self.source.affine), self.source.header
        code = isinstance(self.source, nb.Nifti1Pair) and int(header["sform_code"] or header["qform_code"])
        image.set_sform(self.source.affine, code or "scanner")
        image.set_qform(self.source.affine, code or "scanner")
        image.header.set_xyzt_units(headers.unit(self.source))
        with atomic(path) as partial:
            nb.save(image, partial)


def checked_voxels(path: Path) -> int:
    """How many voxels one of `scan_files` holds, after the checks that need its header alone."""
    if dicom.holds_dicom(path):
        dicom.converter(path)
        files = visible_files(path) if path.is_dir() else [path]
        return sum(file.stat().st_size for file in files) // 2  # of 16 bits each
    return prod(map(int, headers.open_image(path).shape))


def read_scans(paths: Sequence[Path]) -> list[Scan]:
    """Every run in the given files and folders. Repeats stacked in 4-D are separate runs."""
    return [_cleaned(scan) for path in scan_files(paths) for scan in _read(path)]


def read_as_stored(path: Path) -> Scan:
    """A mask or a result, in which no value is taken for a fault but NaN, infinite and negative ones."""
    scan = _read(scan_files([path])[0])[0]
    np.maximum(np.nan_to_num(scan.volume.data, copy=False, posinf=0), 0, out=scan.volume.data)
    return _unless_blank(scan)


def read_volumes(path: Path) -> list[Volume]:
    """Every volume of one file, with its values as they are."""
    if path.is_dir():
        raise InputError(f"{path} is a folder: pass the image itself.")
    return [scan.volume for scan in _read(scan_files([path])[0])]


def read_mask(path: Path, grid: Volume) -> np.ndarray:
    """A mask that a user may have saved, in any storage order and data type, on the given grid."""
    remedy = "draw it on the preprocessed T1w, or delete it to go back to the automatic mask."
    try:
        mask = read_as_stored(path).volume
    except InputError as error:
        raise InputError(f"{str(error).rsplit(': ', 1)[0]}: {remedy}") from error
    peak = mask.data.max()
    # In FreeSurfer's volumes, 1 marks a voxel that was erased.
    inside = mask.like(mask.data > (1 if path.suffix == ".mgz" and peak > 1 else min(peak, 1) / 2))
    on_grid = inside.resampled(grid, order=0).data > 0
    if on_grid.sum() * grid.voxel_mm3 < 0.9 * inside.data.sum() * mask.voxel_mm3:
        raise InputError(f"{path} does not overlay the scan: {remedy}")
    return on_grid


def _read(path: Path) -> list[Scan]:
    scans = []
    with dicom.converted(path) if dicom.holds_dicom(path) else nullcontext([path]) as files:
        for image in (headers.open_image(file, path) for file in files):
            with headers.reading(path):
                check_compression(image.get_filename())
                is_complex = image.get_data_dtype().kind == "c"
                data = np.abs(image.dataobj) if is_complex else np.asarray(image.dataobj, "f4")
                runs = np.moveaxis(data.reshape(*data.shape[:3], -1), 3, 0)
                volumes = [Volume(np.array(run, "f4", order="C"), headers.affine_mm(image)) for run in runs]
            warnings = [f"{path.name} {doubt}" for doubt in headers.header_doubts(image)]
            scans += [Scan(path, volume, image, warnings) for volume in volumes]
    return [replace(scan, number=n) for n, scan in enumerate(scans, 1)] if len(scans) > 1 else scans


def _cleaned(scan: Scan) -> Scan:
    doubts = [f"{scan.name} {doubt}" for doubt in intensities.clean(scan.volume.data)]
    return _unless_blank(replace(scan, warnings=scan.warnings + doubts))


def _unless_blank(scan: Scan) -> Scan:
    if scan.volume.data.min() == scan.volume.data.max():
        raise InputError(f"{scan.path} is blank, with one value in every voxel: pass the anatomical scan.")
    return scan
