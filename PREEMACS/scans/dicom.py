"""Recognizing DICOM files, and converting them with dcm2niix."""

import json
import re
import struct
import subprocess
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import nibabel as nb

from PREEMACS.errors import InputError
from PREEMACS.formats.sidecars import read_sidecar
from PREEMACS.image import limits
from PREEMACS.scans.contrast_agents import without_agent_words
from PREEMACS.scans.repeats import Runs, true_repeats
from PREEMACS.scans.scan_kinds import MIN_T2W_ECHO_S, Contrast, natural_order
from PREEMACS.system.files import visible_files

if TYPE_CHECKING:
    from PREEMACS.scans.dicom_headers import Contents

DAMAGE = ("Interslice distance varies", "Missing images", "not large enough")
FAILURE = re.compile(r"error|unsupported|unable to (?!determine)|not compiled|not set up|no valid", re.I)
HIDDEN = re.compile(r"(^|/)\.")
PREAMBLE = bytes(128) + b"DICM"
HEADER_BYTES = 512  # enough to hold the preamble, or the first three elements


def holds_dicom(path: Path) -> bool:
    return any(map(is_dicom, visible_files(path)))


def is_dicom(path: Path) -> bool:
    """Return whether a file is DICOM, even without the preamble that older scanners leave out."""
    start = _first_bytes(path)
    return start[128:132] == b"DICM" or _begins_with_elements(start.removeprefix(b"DICM"))


def checked_contents(path: Path) -> "Contents":
    """Check the headers in a DICOM folder or file, and return its files, size and contrast agents."""
    if not (find_spec("dcm2niix") and find_spec("pydicom")):
        raise InputError(
            f'{path} is DICOM: install the extra, as in `pip install ".[dicom]"`, or convert it.'
        )
    from PREEMACS.scans.dicom_headers import read_contents

    return read_contents(path, _slice_files(path))


@contextmanager
def converted_runs(path: Path) -> Iterator[Runs]:
    """Yield a temporary NIfTI file for each true repeat in a folder or multi-frame file."""
    contents = checked_contents(path)
    with TemporaryDirectory() as temporary:
        series = _convert(path, _gathered(contents.files, Path(temporary, "dicom")), Path(temporary, "nifti"))
        for file in series.files:
            sidecar = read_sidecar(file)
            sidecar |= contents.agents.get(str(sidecar.get("SeriesInstanceUID")), {})
            file.with_suffix(".json").write_text(json.dumps(sidecar))
        runs = true_repeats(series.files, _contrast_of_one_sequence(path, series.files))
        notes = (re.sub(r"series_(\S+)\.nii", r"series \1", note) for note in series.left_out + runs.left_out)
        yield Runs(runs.files, tuple(f"In {path.name}, {note}" for note in notes))


def _convert(path: Path, source: Path, folder: Path) -> Runs:
    """Write every 3-D series of `source` into `folder`, and return them in order of their numbers."""
    import dcm2niix

    folder.mkdir()
    options = ["-g", "i", "-ba", "n", "-z", "n", "-f", "series_%s"]
    command = [str(dcm2niix.bin), *options, "-o", str(folder), str(source)]
    result = subprocess.run(command, capture_output=True, text=True, errors="replace")
    lines = [line.strip() for line in (result.stdout + result.stderr).splitlines()]
    damage = [line for line in lines if any(sign in line for sign in DAMAGE)]
    # With other series to convert, it skips one that it cannot decode and still exits with 0.
    undecoded = [line for line in lines if "Unsupported transfer syntax" in line]
    if result.returncode and not damage:
        reasons = [line for line in lines if FAILURE.search(line) and str(folder.parent) not in line]
        reason = next(iter(undecoded + reasons), f"exit code {result.returncode}")
        raise InputError(
            f"{path} could not be converted (dcm2niix: {reason}): "
            "export the series again, whole and uncompressed, or pass it as NIfTI."
        )
    # dcm2niix writes overlays as _ROI files.
    images = sorted((file for file in folder.glob("*.nii") if "_ROI" not in file.name), key=natural_order)
    series = [file for file in images if min(nb.load(file).shape[:3]) >= limits.MIN_VOXELS_PER_AXIS]
    if damage or not series:
        said = f" (dcm2niix: {damage[0]})" if damage else ""
        raise InputError(f"{path} is not a whole 3-D DICOM series{said}: pass a folder with all its files.")
    notes = [f"{file.name} is left out: it has too few slices." for file in images if file not in series]
    notes += [f"files that cannot be decoded are left out (dcm2niix: {line})." for line in undecoded[:1]]
    return Runs(tuple(series), tuple(notes))


def _gathered(files: Sequence[Path], folder: Path) -> Path:
    """Link the files into one new folder, since dcm2niix looks only a few levels deep, and return it.

    dcm2niix cannot read a file that has a meta group and no preamble, so that is copied with one.
    """
    folder.mkdir()
    for number, file in enumerate(files):
        start, link = _first_bytes(file), folder / f"{number}.dcm"
        if start[128:132] == b"DICM" or start[0] == 8:
            link.symlink_to(file.absolute())
        else:
            link.write_bytes(PREAMBLE + file.read_bytes().removeprefix(b"DICM"))
    return folder


def _slice_files(path: Path) -> list[Path]:
    """Return the DICOM files at any depth. Refuse a damaged one, which dcm2niix would skip unnoticed."""
    if not path.is_dir():
        return [path]
    shown = (
        one
        for one in path.rglob("[!.]*")
        if not HIDDEN.search(str(one.relative_to(path))) and not one.is_dir()
    )
    found = list(islice(shown, limits.MAX_DICOM_SLICES + 1))
    limits.check_slice_count(path, len(found))
    files = {file: is_dicom(file) for file in sorted(found)}
    patterns = {re.sub(r"\d+", "0", file.name) for file, is_slice in files.items() if is_slice}
    for file in (file for file, is_slice in files.items() if not is_slice):
        if re.sub(r"\d+", "0", file.name) in patterns:
            raise InputError(f"{path} is not a whole 3-D DICOM series: fetch or copy {file.name} again.")
    return [file for file, is_slice in files.items() if is_slice]


def _contrast_of_one_sequence(path: Path, series: Iterable[Path]) -> Contrast:
    """Return the series' contrast, and refuse a mixture of animals, visits or sequences."""
    sidecars = [read_sidecar(file) for file in series]

    def refuse_if(several: bool, key: str) -> None:
        if several:
            values = ", ".join(sorted({str(sidecar.get(key)) for sidecar in sidecars}))
            raise InputError(
                f"{path} holds series that differ in {key} ({values}): "
                "pass a folder with only the one that you want."
            )

    # Siemens adds _ND to the description of the copy that has no distortion correction.
    descriptions = {re.sub(r"_(ND|NORM)(?![^_])", "", str(one.get("SeriesDescription"))) for one in sidecars}
    refuse_if(len(set(map(without_agent_words, descriptions))) > 1, "SeriesDescription")
    for key in ("PatientID", "StudyInstanceUID"):
        refuse_if(len({str(sidecar.get(key)) for sidecar in sidecars}) > 1, key)
    is_t2w = {sidecar.get("EchoTime", 0) >= MIN_T2W_ECHO_S for sidecar in sidecars}
    refuse_if(len(is_t2w) > 1, "EchoTime")
    return "t2w" if True in is_t2w else "t1w"


def _first_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            return stream.read(HEADER_BYTES)
    except OSError:
        return b""


def _begins_with_elements(start: bytes) -> bool:
    """Return whether the bytes begin with three DICOM elements of group 2 or 8, in rising order.

    pydicom's own test knows only the preamble, and this one must work without the extra.
    """
    offset, last = 0, (0, 0)
    for _ in range(3):
        if len(start) < offset + 12:
            return False
        group, element, kind, short, long = struct.unpack_from("<HH2sHI", start, offset)
        if group not in (2, 8) or (group, element) <= last:  # raw voxels all but never get past this
            return False
        last = group, element
        if kind == b"OB":
            offset += 12 + long
        else:  # the length follows the two letters of an explicit type, or else the tag
            offset += 8 + (short if kind.isalpha() else int.from_bytes(kind, "little") + (short << 16))
    return True
