"""From a user's arguments to checked jobs. Little but headers is read, so a refusal comes at once."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from PREEMACS.errors import InputError
from PREEMACS.io.corrections import Corrections
from PREEMACS.io.dataset import check_format, find_animals
from PREEMACS.io.files import check_writable, checksum
from PREEMACS.io.layout import OutputPaths
from PREEMACS.workflow.record import Record
from PREEMACS.workflow.stage import Job

if TYPE_CHECKING:
    from PREEMACS.networks.mask_model import MaskModel

PathLike = str | os.PathLike[str]
Paths = PathLike | Sequence[PathLike]


def new_job(
    animal: OutputPaths,
    t1: Paths,
    t2: Paths | None,
    mask: PathLike | None,
    corrections: Corrections,
    ignore_gate: bool,
    mask_model: Path | None,
    gate_model: Path | None = None,
) -> Job:
    """The models are from `model_folder` and `gate_file`."""
    from PREEMACS.io.scan_files import images_in, runs_in, scan_files
    from PREEMACS.io.scans import checked_voxels

    def paths(given: Paths | None) -> list[Path]:
        return [Path(path) for path in ([given] if isinstance(given, str | os.PathLike) else given or [])]

    check_format(animal.out)
    check_writable(animal.anat)
    t1_runs, t2_runs = runs_in(paths(t1), "t1w"), runs_in(paths(t2), "t2w")
    t1_files, t2_files = t1_runs.files, t2_runs.files
    masks = tuple(file.absolute() for path in paths(mask) for file in scan_files(images_in(path) or [path]))
    if not t1_files:
        raise InputError("No T1w scan was given: pass at least one file or folder.")
    if len(masks) > 1:
        raise InputError(f"{mask} holds {len(masks)} images: pass the one mask file.")
    for path in t1_files + t2_files + masks:
        if path.resolve().parent == animal.anat and path.name in (own.name for own in animal.all_paths()):
            raise InputError(
                f"{path} is a result that this run would replace: copy it elsewhere, and pass the copy."
            )
    voxels = sum(map(checked_voxels, t1_files + t2_files + masks))
    own_mask = masks[0] if masks else None
    job = Job(animal, t1_files, t2_files, own_mask, ignore_gate, mask_model, corrections, voxels, gate_model)
    notes = {"T1w": t1_runs.left_out, "T2w": t2_runs.left_out}  # one folder may be given for both
    return replace(job, left_out=tuple(f"{role} input: {note}" for role in notes for note in notes[role]))


def model_folder(mask_model: PathLike | None) -> Path | None:
    return _model(mask_model).folder if mask_model else None


def gate_file(gate_model: PathLike | None) -> Path | None:
    """The file of a gate that can be read, given it or its folder."""
    if not gate_model:
        return None
    from PREEMACS.quality.gate import GATE_FILE, Gate  # too slow an import for --help

    path = Path(gate_model).absolute()
    Gate.load(path := path / GATE_FILE if path.is_dir() else path)
    return path


def later_jobs(
    out: PathLike,
    subject: str | Sequence[str] | None,
    session: str | None,
    ignore_gate: bool,
    mask_model: PathLike | None,
    gate_model: PathLike | None,
) -> list[Job]:
    """For Modules 2 and 3. They draw no mask, so a model is checked against the one that Module 1 used."""
    found = find_animals(Path(out), [subject] if isinstance(subject, str) else list(subject or []), session)
    files = _model(mask_model).files if mask_model else []
    wanted = {path.name: checksum(path) for path in files if path.exists()}
    for animal in found:
        check_writable(animal.anat)
        if not wanted.items() <= Record(animal, "preprocess").content.get("Inputs", {}).items():
            raise InputError(
                f"The mask of {animal.name} was not drawn by {mask_model}: "
                "run `preemacs preprocess` with that --mask-model first."
            )
    gate = gate_file(gate_model)
    return [Job(animal, ignore_gate=ignore_gate, gate_model=gate) for animal in found]


def _model(folder: PathLike) -> "MaskModel":
    from PREEMACS.networks.mask_model import MaskModel  # too slow an import for --help

    return MaskModel.read(Path(folder))
