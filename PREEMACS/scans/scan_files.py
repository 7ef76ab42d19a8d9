"""Finding the scan files in the paths that a user gives."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.image.file_types import EXTENSIONS, stored_parts
from PREEMACS.scans.dicom import converted_runs, holds_dicom, is_dicom
from PREEMACS.scans.repeats import Runs, check_one_head, true_repeats
from PREEMACS.scans.scan_kinds import Contrast, looks_like_mask, natural_order

UNREAD_FORMATS = (".mnc", ".mnc.gz", ".par", ".head")


def scan_files(paths: Sequence[Path]) -> list[Path]:
    """Return the given files, with each folder replaced by its images, unless it is a DICOM folder."""
    files = []
    for path in paths:
        check_readable(path)
        files += _scans_in(path) if path.is_dir() else [path]
    for file in files:
        for part in stored_parts(file):
            check_readable(part)
    return files


def runs_in(paths: Sequence[Path], contrast: Contrast) -> Runs:
    """Return the true repeats among files and folders as absolute paths, with notes on the rest."""
    files = list(dict.fromkeys(path.absolute() for path in scan_files(paths)))
    masks = [file for file in files if len(files) > 1 and file.is_file() and looks_like_mask(file)]
    if masks == files:  # keep them all, so that reading them says what is wrong
        masks = []
    scans = [file for file in files if file not in masks]
    with ExitStack() as stack:  # only its conversion shows a DICOM series' settings
        compared = [path for path in scans if holds_dicom(path)] if len(scans) > 1 else []
        conversions = {path: stack.enter_context(converted_runs(path)).files[0] for path in compared}
        runs = true_repeats(scans, contrast, conversions=conversions)
        check_one_head(runs.files, conversions)
    passed_over = [note for path in paths if path.is_dir() for note in _unused_notes(path.absolute(), files)]
    return Runs(runs.files, (*runs.left_out, *map(_mask_note, masks), *passed_over), tuple(scans))


def images_in(folder: Path) -> list[Path]:
    """Return the image files directly in a folder, with run-2 before run-10."""
    return sorted((p for p in folder.glob("[!.]*") if p.name.lower().endswith(EXTENSIONS)), key=natural_order)


def _scans_in(folder: Path) -> list[Path]:
    """Return a folder's images, or the folder itself if it holds DICOM and no image but masks."""
    images = images_in(folder)
    if all(map(looks_like_mask, images)) and holds_dicom(folder):  # a scan is likely their conversion
        return [folder]
    if not images:
        raise InputError(
            f"{folder} holds no NIfTI, MGH or DICOM scan, and no NRRD or MetaImage: "
            "pass the folder that the scans are in."
        )
    return images


def _unused_notes(folder: Path, taken: list[Path]) -> Iterator[str]:
    """Yield a note on each possible scan in a folder, or one level below it, that is not `taken`."""
    if folder in taken:
        yield from map(_mask_note, images_in(folder))
    for place in (folder, *sorted(path for path in folder.glob("[!.]*") if path.is_dir())):
        if place in taken and place != folder:
            continue
        if place != folder and any(image not in taken for image in images_in(place)):
            yield f"The images in {folder.name}/{place.name} are left out: they lie in a subfolder."
        if folder not in taken and any(p.is_file() and is_dicom(p) for p in place.glob("[!.]*")):
            yield f"The DICOM files in {place.name} are left out: the images in {folder.name} are used."
    for path in sorted(folder.glob("[!.]*")):
        if path.name.lower().endswith(UNREAD_FORMATS):
            yield f"{path.name} is left out: convert it to NIfTI if it is a run."


def _mask_note(path: Path) -> str:
    return f"{path.name} is left out: it is a mask or a region, not a scan."


def check_readable(path: Path) -> None:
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
