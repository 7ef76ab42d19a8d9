"""Reading from DICOM headers what dcm2niix does not report: size, missing slices and contrast agents."""

import struct
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import Dataset, dcmread
from pydicom.errors import BytesLengthException, InvalidDicomError
from pydicom.filereader import read_partial

from PREEMACS.errors import InputError
from PREEMACS.image import limits
from PREEMACS.scans.contrast_agents import AGENT_FIELDS, DOSE_FIELDS, signs_in

FRAME_GROUP = 0x5200  # the tags of this group describe each frame, and are slow to read
# Rounded positions stay within this share of the usual gap, and a missing slice doubles the gap.
GAP_TOLERANCE = 0.4
SAME_PLACE_MM = 0.005  # a tenth of the thinnest slices
FAILURES = (InvalidDicomError, BytesLengthException, struct.error, OSError, EOFError, ValueError, TypeError,
            NotImplementedError)  # fmt: skip


@dataclass(frozen=True)
class Slice:
    """One image in a DICOM file. A second copy of the file gives an equal one."""

    stack: tuple[object, ...]  # shared by the slices of one volume, or of several in one place
    number: int  # its file's InstanceNumber
    echo: str
    height_mm: float  # along its normal
    spacing_mm: float  # as declared, or 0


@dataclass(frozen=True)
class Contents:
    files: Sequence[Path]
    voxels: int
    agents: dict[str, dict[str, Any]]  # by series UID, the sidecar fields that tell of a contrast agent


def read_contents(path: Path, files: Sequence[Path]) -> Contents:
    """Read the headers of the DICOM files in `path`, and refuse a series that is too large or has gaps."""
    frames, stacks = Counter[tuple[str, int, int]](), defaultdict(set)
    agents: dict[str, dict[str, Any]] = defaultdict(dict)
    for file in files:
        # Scanners break many of the standard's rules. dcm2niix will report a file that it cannot read either.
        with suppress(*FAILURES), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pydicom")
            header = _header(file)
            series = str(header.get("SeriesInstanceUID"))
            count = max(int(header.get("NumberOfFrames") or 1), 1)
            grid = series, int(header.get("Columns") or 0), int(header.get("Rows") or 0)
            frames[grid] += count
            limits.check_voxel_count(path, (*grid[1:], frames[grid]))
            limits.check_slice_count(path, frames.total())
            for one in _slices(dcmread(file, stop_before_pixels=True, force=True) if count > 1 else header):
                stacks[one.stack].add(one)
            agents[series] |= _agent_fields(header, file)
    for stack in stacks.values():
        if fault := _fault(list(stack)):
            raise InputError(
                f"{path} is not a whole 3-D DICOM series ({fault}): pass a folder with all its files."
            )
    return Contents(
        files, sum(columns * rows * count for (_, columns, rows), count in frames.items()), agents
    )


def _header(file: Path) -> Dataset:
    with file.open("rb") as stream:
        return read_partial(stream, lambda tag, *_: tag.group >= FRAME_GROUP, force=True)


def _agent_fields(header: Dataset, file: Path) -> dict[str, Any]:
    """Return what a file says of a contrast agent, or else what the name of its folder says."""
    fields: dict[str, Any] = {key: str(header.get(key)) for key in AGENT_FIELDS if header.get(key)}
    fields |= {key: float(header.get(key)) for key in DOSE_FIELDS if header.get(key)}
    coded = [item.get("CodeMeaning", "yes") for item in header.get("ContrastBolusAgentSequence") or ()]
    if named := " ".join(coded or signs_in(file.parent.name)):
        fields.setdefault("ContrastBolusAgent", named)
    return fields


def _slices(header: Dataset) -> Iterator[Slice]:
    """Yield the slice of a classic file, or each frame of an enhanced one, if it says where it lies."""
    shared = header.get("SharedFunctionalGroupsSequence") or []
    for frame in header.get("PerFrameFunctionalGroupsSequence") or [Dataset()]:
        position, pose, measures = (
            next((group[name][0] for group in (frame, *shared) if group.get(name)), header)
            for name in ("PlanePositionSequence", "PlaneOrientationSequence", "PixelMeasuresSequence")
        )
        if not (position.get("ImagePositionPatient") and pose.get("ImageOrientationPatient")):
            continue
        normal = np.cross(*np.array(pose.ImageOrientationPatient, float).reshape(2, 3))
        series = (str(header.get(key)) for key in ("SeriesInstanceUID", "SeriesNumber", "ImageType"))
        yield Slice(
            (*series, *normal.round(1)),
            int(header.get("InstanceNumber") or 0),
            str(header.get("EchoTime")),
            float(normal @ np.array(position.ImagePositionPatient, float)),
            max(abs(float(measures.get(key) or 0)) for key in ("SliceThickness", "SpacingBetweenSlices")),
        )


def _fault(stack: Sequence[Slice]) -> str | None:
    """Describe the sign that slices are missing from a stack, if there is one."""
    steps_mm = np.diff(sorted(one.height_mm for one in stack))
    is_gap = steps_mm > SAME_PLACE_MM
    gaps_mm, counts = steps_mm[is_gap], np.bincount(np.cumsum([0, *is_gap]))
    if len(counts) < limits.MIN_VOXELS_PER_AXIS:  # a localizer
        return None
    usual_mm, declared_mm = np.median(gaps_mm), stack[0].spacing_mm
    if abs(gaps_mm / usual_mm - 1).max() > GAP_TOLERANCE:
        return f"its slices lie from {gaps_mm.min():.3g} to {gaps_mm.max():.3g} mm apart"
    if counts.min() < counts.max():
        return "its volumes have unequal numbers of slices"
    skips_numbers = np.ptp([one.number for one in stack]) >= len(stack)
    if skips_numbers and 0 < declared_mm < usual_mm / (1 + 2 * GAP_TOLERANCE):
        return f"its slices of {declared_mm:.3g} mm lie {usual_mm:.3g} mm apart"
    return None
