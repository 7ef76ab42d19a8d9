"""Reading and checking users' scans. Every refusal names the file, the cause and the remedy."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path

import nibabel as nb
import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.io.files import atomic
from PREEMACS.io.volume import Volume

EXTENSIONS = (".nii", ".nii.gz", ".mgz", ".mgh", ".hdr")
MAX_VOXELS = 400_000_000
MAX_STACKED_RUNS = 12
MIN_VOXELS_PER_AXIS = 8
MM_PER_UNIT = {"meter": 1000.0, "micron": 0.001}
READ_FAILURES = (OSError, EOFError, ValueError, TypeError, zlib.error, nb.filebasedimages.ImageFileError,
                 nb.spatialimages.HeaderDataError, nb.freesurfer.mghformat.MGHError)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Scan:
    """One 3-D run: finite, non-negative, and in millimetres."""

    path: Path
    volume: Volume
    source: nb.spatialimages.SpatialImage
    warnings: list[str]

    def save_mask(self, mask: np.ndarray, path: Path) -> None:
        """Write a mask with this scan's own grid and header."""
        self._save(mask.astype("u1"), path)

    def save_share(self, values: np.ndarray, path: Path) -> None:
        """Write values from 0 to 1 likewise, in steps that compress well."""
        self._save(np.round(values * 128).astype("f4") / 128, path)

    def _save(self, data: np.ndarray, path: Path) -> None:
        image = nb.Nifti1Image(data, self.source.affine)
        if isinstance(self.source, nb.Nifti1Pair):
            header = self.source.header
            image.set_sform(header.get_sform(), int(header["sform_code"]))
            image.set_qform(header.get_qform(), int(header["qform_code"]))
            image.header.set_xyzt_units(_unit(self.source))
        with atomic(path) as partial:
            nb.save(image, partial)


def scan_files(paths: Sequence[Path]) -> list[Path]:
    """The given files, with each folder replaced by the scans in it, in order of name."""
    files = []
    for path in paths:
        _check_readable(path)
        if path.is_dir():
            found = sorted(
                p for p in path.iterdir() if p.name.lower().endswith(EXTENSIONS) and p.name[0] != "."
            )
            if not found:
                raise InputError(f"{path} holds no NIfTI or MGH scan: convert DICOM with dcm2niix first.")
            files += found
        else:
            files.append(path)
    for file in files:
        _check_readable(file)
    return files


def _check_readable(path: Path) -> None:
    try:
        if path.is_dir():
            next(path.iterdir(), None)
        else:
            path.open("rb").close()
    except FileNotFoundError:
        if path.is_symlink():
            raise InputError(
                f"{path} is a link to content that is not here: fetch it, as with `datalad get`."
            ) from None
        raise InputError(f"{path} does not exist: check the path.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be opened ({error.strerror}): check the path and its permissions."
        ) from None


def stored_parts(path: Path) -> list[Path]:
    """The files that hold one scan: two for a header and image pair."""
    if path.suffix.lower() not in (".hdr", ".img"):
        return [path]
    return [path.with_suffix(s.upper() if path.suffix.isupper() else s) for s in (".hdr", ".img")]


def read_scans(paths: Sequence[Path]) -> list[Scan]:
    """Every run in the given files and folders. Repeats stacked in 4-D are separate runs."""
    return [scan for path in scan_files(paths) for scan in _read(path)]


def read_mask(path: Path, grid: Volume) -> np.ndarray:
    """A mask that a user may have saved, in any storage order and data type, on the given grid."""
    remedy = "draw it on the preprocessed T1w, or delete it to go back to the automatic mask."
    try:
        mask = read_scans([path])[0].volume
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
    try:
        image = nb.load(path)
        if not isinstance(image, nb.spatialimages.SpatialImage):
            raise InputError(f"{path} is not a volume: pass the 3-D anatomical scan.")
        _check_shape(path, image.shape)
        affine = _affine_mm(path, image)
        data = np.asanyarray(image.dataobj)
        data = (np.abs(data) if data.dtype.kind == "c" else data).astype("f4")
    except READ_FAILURES as error:
        cause = " ".join(str(error).split()).rstrip(".")
        raise InputError(f"{path} cannot be read as a scan ({cause}): copy or convert it again.") from error
    data = np.nan_to_num(data, copy=False, posinf=0, neginf=0).clip(0).reshape(*data.shape[:3], -1)
    runs = [np.ascontiguousarray(data[..., index]) for index in range(data.shape[3])]
    if any(run.min() == run.max() for run in runs):
        raise InputError(f"{path} is blank, with one value in every voxel: pass the anatomical scan.")
    warnings = [f"{path.name} {doubt}" for doubt in _header_doubts(image)]
    return [Scan(path, Volume(run, affine), image, warnings) for run in runs]


def _check_shape(path: Path, shape: tuple[int, ...]) -> None:
    sizes = [int(size) for size in shape]
    described = " x ".join(map(str, sizes))
    if len(sizes) < 3 or min(sizes[:3]) < MIN_VOXELS_PER_AXIS:
        raise InputError(f"{path} has {described} voxels, too few for a brain: pass the 3-D anatomical scan.")
    if prod(sizes[3:]) > MAX_STACKED_RUNS:
        raise InputError(
            f"{path} holds {prod(sizes[3:])} volumes, so it looks like a functional series: "
            "pass the 3-D anatomical scan."
        )
    if prod(sizes) > MAX_VOXELS:
        raise InputError(
            f"{path} claims {described} voxels, more than can be processed: crop it to the head."
        )


def _unit(image: nb.spatialimages.SpatialImage) -> str:
    code = int(image.header["xyzt_units"]) % 8 if isinstance(image, nb.Nifti1Pair) else 0
    return nb.nifti1.unit_codes.label.get(code, "unknown")


def _header_doubts(image: nb.spatialimages.SpatialImage) -> list[str]:
    is_nifti = isinstance(image, nb.Nifti1Pair)
    forms = [image.get_sform(coded=True)[0], image.get_qform(coded=True)[0]] if is_nifti else []
    forms = [form for form in forms if form is not None]
    if not forms and isinstance(image, nb.AnalyzeImage):
        return ["has no orientation in its header, so left and right may be swapped."]
    if len(forms) == 2 and not np.allclose(forms[0], forms[1], atol=0.01):
        return ["has a qform and an sform that disagree. The sform is used."]
    return []


def _affine_mm(path: Path, image: nb.spatialimages.SpatialImage) -> np.ndarray:
    """The sform if it is set, else the qform, else the voxel size alone, as in nibabel."""
    affine = np.diag([MM_PER_UNIT.get(_unit(image), 1.0)] * 3 + [1]) @ image.affine
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine) < 4:
        raise InputError(f"{path} has no usable voxel size in its header: convert it again.")
    return affine
