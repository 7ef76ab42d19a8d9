"""Which files a user's paths stand for."""

import gzip
from collections.abc import Sequence
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.io.dicom import holds_dicom

EXTENSIONS = (".nii", ".nii.gz", ".mgz", ".mgh", ".hdr", ".hdr.gz")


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


def stored_parts(path: Path) -> list[Path]:
    """The files that hold one scan: more than one for a header and image pair."""
    plain = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    if plain.suffix.lower() not in (".hdr", ".img") or path.is_dir():
        return [path]
    header, image, pose = (
        path.with_name(
            plain.stem + (end.upper() if plain.suffix.isupper() else end) + path.name[len(plain.name) :]
        )
        for end in (".hdr", ".img", ".mat")
    )
    return [header, image, *([pose] if pose.exists() else [])]


def check_compression(name: str) -> None:
    """nibabel stops reading before gzip's checksum, so it takes damaged voxels for sound ones."""
    try:
        with gzip.open(name) as stream:
            while stream.read(2**24):
                pass
    except gzip.BadGzipFile as error:
        if not str(error).startswith("Not a gzipped file"):  # or padded after its end
            raise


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
