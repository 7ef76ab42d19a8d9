"""DICOM, converted by dcm2niix."""

import json
import logging
import re
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nb

from PREEMACS.errors import InputError
from PREEMACS.io.files import visible_files
from PREEMACS.io.headers import MIN_VOXELS_PER_AXIS

DAMAGE = ("Interslice distance varies", "Missing images", "not large enough")
# Repeats of one sequence agree in these.
SEQUENCE_KEYS = (
    "SeriesDescription",
    "ImageType",
    "EchoTime",
    "InversionTime",
    "PatientID",
    "StudyInstanceUID",
)
HEADER_BYTES = 132

log = logging.getLogger(__name__)


def holds_dicom(path: Path) -> bool:
    return any(map(_is_dicom, visible_files(path) if path.is_dir() else [path]))


def converter(path: Path) -> str:
    try:
        import dcm2niix
    except ImportError:
        raise InputError(
            f'{path} is DICOM: install the extra, as in `pip install ".[dicom]"`, or convert it.'
        ) from None
    return str(dcm2niix.bin)


@contextmanager
def converted(path: Path) -> Iterator[list[Path]]:
    """Temporary NIfTI files, one for each repeat of the one sequence in a folder or multi-frame file."""
    _check_no_slice_is_unreadable(path)
    with TemporaryDirectory() as folder:
        options = ["-g", "i", "-ba", "n", "-z", "n", "-f", "%4s", "-s", "n" if path.is_dir() else "y"]
        command = [converter(path), *options, "-o", folder, str(path.absolute())]
        result = subprocess.run(command, capture_output=True, text=True, errors="replace")
        lines = (result.stdout + result.stderr).splitlines()
        damage = [line.strip() for line in lines if any(sign in line for sign in DAMAGE)]
        images = sorted(file for file in Path(folder).glob("*.nii") if "_ROI" not in file.name)  # overlays
        series = [file for file in images if min(nb.load(file).shape[:3]) >= MIN_VOXELS_PER_AXIS]
        if result.returncode or damage or not series:
            said = f" (dcm2niix: {damage[0]})" if damage else ""
            raise InputError(
                f"{path} is not a whole 3-D DICOM series{said}: pass a folder with all its files."
            )
        _check_one_sequence(path, series)
        for file in (file for file in images if file not in series):
            log.warning("Series %s in %s has too few slices, and was left out.", file.stem.lstrip("0"), path)
        yield series


def _check_no_slice_is_unreadable(folder: Path) -> None:
    """dcm2niix passes over such files, and does not miss a slice at either end."""
    files = {path: _is_dicom(path) for path in folder.rglob("[!.]*") if not path.is_dir()}
    patterns = {re.sub(r"\d+", "0", path.name) for path, is_dicom in files.items() if is_dicom}
    for path in (path for path, is_dicom in files.items() if not is_dicom):
        if re.sub(r"\d+", "0", path.name) in patterns:
            raise InputError(f"{folder} is not a whole 3-D DICOM series: fetch or copy {path.name} again.")


def _check_one_sequence(path: Path, series: list[Path]) -> None:
    sidecars = [json.loads(file.with_suffix(".json").read_text("utf-8", "replace")) for file in series]
    for key in SEQUENCE_KEYS:
        if len(kinds := {str(sidecar.get(key)) for sidecar in sidecars}) > 1:
            raise InputError(
                f"{path} holds series that differ in {key} ({', '.join(sorted(kinds))}): "
                "pass a folder with only the one that you want."
            )


def _is_dicom(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            return stream.read(HEADER_BYTES)[128:] == b"DICM"
    except OSError:
        return False
