"""Which files a user's paths stand for."""

from collections.abc import Sequence
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.io.dicom import holds_dicom
from PREEMACS.io.scan_formats import EXTENSIONS, stored_parts


def scan_files(paths: Sequence[Path]) -> list[Path]:
    """The given files, with each folder replaced by its scans in order of name. A DICOM folder stays."""
    files = []
    for path in paths:
        _check_readable(path)
        files += _scans_in(path) if path.is_dir() else [path]
    for file in files:
        for part in stored_parts(file):
            _check_readable(part)
    return files


def _scans_in(folder: Path) -> list[Path]:
    found = sorted(p for p in folder.iterdir() if p.name.lower().endswith(EXTENSIONS) and p.name[0] != ".")
    if not found and not holds_dicom(folder):
        raise InputError(
            f"{folder} holds no NIfTI, MGH or DICOM scan: pass the folder that the scans are in."
        )
    return found or [folder]


def _check_readable(path: Path) -> None:
    absent = InputError(f"{path} is a link to content that is not here: fetch it, as with `datalad get`.")
    try:
        if path.is_dir():
            next(path.iterdir(), None)
            return
        with path.open("rb") as stream:
            start = stream.read(32)
    except FileNotFoundError:
        raise absent if path.is_symlink() else InputError(f"{path} does not exist: check the path.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be opened ({error.strerror}): check the path and its permissions."
        ) from None
    if start.startswith((b"/annex/objects/", b"version https://git-lfs")):
        raise absent
