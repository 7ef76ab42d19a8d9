"""The public functions. Heavy libraries load only once the arguments have been checked."""

import os
from collections.abc import Sequence
from pathlib import Path

from PREEMACS.errors import InputError, PreemacsError, QualityGateError
from PREEMACS.io.files import check_writable, checksum, read_json
from PREEMACS.io.layout import Animal, check_format, find_animals
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.threads import limit_threads
from PREEMACS.workflow import results
from PREEMACS.workflow.stage import Job

PathLike = str | os.PathLike[str]
Paths = PathLike | Sequence[PathLike]

PREPROCESS = ("preprocess",)
QUALITY = ("register", "segment", "quality")
SURFACE = ("cortex", "spheres", "measure", "export")
REPORT = ("report",)
ENGINES = ("native",)


def run(
    t1: Paths,
    t2: Paths | None = None,
    *,
    subject: str,
    out: PathLike,
    session: str | None = None,
    mask: PathLike | None = None,
    engine: str = "native",
    ignore_gate: bool = False,
    nprocs: int | None = None,
    work_dir: PathLike | None = None,
    mask_model: PathLike | None = None,
) -> results.SurfaceResult:
    """Run all three modules on one animal. Each of `t1` and `t2` is files, or folders of runs.

    Raises InputError for unusable input, and QualityGateError when the gate expects large errors.
    """
    _check_engine(engine)
    job = _new_job(t1, t2, mask, Animal.named(Path(out), subject, session), ignore_gate, mask_model)
    _execute(job, PREPROCESS + QUALITY + SURFACE, nprocs, work_dir)
    return results.surface_result(job.animal)


def preprocess(
    t1: Paths,
    t2: Paths | None = None,
    *,
    subject: str,
    out: PathLike,
    session: str | None = None,
    mask: PathLike | None = None,
    ignore_gate: bool = False,
    nprocs: int | None = None,
    work_dir: PathLike | None = None,
    mask_model: PathLike | None = None,
) -> results.PreprocessResult:
    """Module 1: turn upright, correct, align, average and skull-strip one animal's scans.

    `ignore_gate` changes nothing here. Every module takes it, so that one set of options serves all.
    """
    job = _new_job(t1, t2, mask, Animal.named(Path(out), subject, session), ignore_gate, mask_model)
    _execute(job, PREPROCESS, nprocs, work_dir)
    return results.preprocess_result(job.animal)


def assess_quality(
    out: PathLike,
    subject: str | Sequence[str] | None = None,
    *,
    session: str | None = None,
    ignore_gate: bool = False,
    nprocs: int | None = None,
    work_dir: PathLike | None = None,
    mask_model: PathLike | None = None,
) -> list[results.QualityResult]:
    """Module 2, on the given subjects or on all in `out`. A `large` verdict is returned, not raised."""
    animals = _animals(out, subject, session, mask_model)
    for animal in animals:
        _execute(Job(animal, ignore_gate=ignore_gate), QUALITY, nprocs, work_dir)
    return [results.quality_result(animal) for animal in animals]


def reconstruct(
    out: PathLike,
    subject: str | Sequence[str] | None = None,
    *,
    session: str | None = None,
    engine: str = "native",
    ignore_gate: bool = False,
    nprocs: int | None = None,
    work_dir: PathLike | None = None,
    mask_model: PathLike | None = None,
) -> list[results.SurfaceResult]:
    """Module 3, after Module 2 where the verdict is missing or stale.

    If the gate stops some animals, the others are finished before QualityGateError is raised.
    """
    _check_engine(engine)
    animals, stopped = _animals(out, subject, session, mask_model), []
    for animal in animals:
        try:
            _execute(Job(animal, ignore_gate=ignore_gate), QUALITY + SURFACE, nprocs, work_dir)
        except QualityGateError as error:
            stopped.append(str(error))
    if stopped:
        raise QualityGateError("\n".join(stopped))
    return [results.surface_result(animal) for animal in animals]


def _execute(job: Job, stages: tuple[str, ...], nprocs: int | None, work_dir: PathLike | None) -> None:
    folder = Path(work_dir) if work_dir else None
    for destination in (job.animal.anat, *([folder] if folder else [])):
        check_writable(destination)
    if nprocs is not None:
        limit_threads(nprocs)
    from PREEMACS.workflow.edits import warn_of_unused_edits
    from PREEMACS.workflow.graph import run_stages

    warn_of_unused_edits(job.animal)
    try:
        run_stages(job, stages + REPORT, folder)
    except PreemacsError as error:
        if not isinstance(error, InputError):
            run_stages(job, REPORT, folder)  # the page shows how far the run came
        raise


def _new_job(
    t1: Paths,
    t2: Paths | None,
    mask: PathLike | None,
    animal: Animal,
    ignore_gate: bool,
    mask_model: PathLike | None,
) -> Job:
    from PREEMACS.io.scans import read_scans, scan_files

    def files(given: Paths | None) -> tuple[Path, ...]:
        paths = [given] if isinstance(given, str | os.PathLike) else given or []
        return tuple(path.absolute() for path in scan_files([Path(path) for path in paths]))

    check_format(animal.out)
    t1_files, t2_files, masks = files(t1), files(t2), files(mask)
    if not t1_files:
        raise InputError("No T1w scan was given: pass at least one file or folder.")
    if len(masks) > 1:
        raise InputError(f"{mask} holds {len(masks)} images: pass the one mask file.")
    model = MaskModel.read(Path(mask_model)).folder if mask_model else None
    for path in t1_files + t2_files + masks:
        read_scans([path])  # a bad file is refused before the slow imports
    return Job(animal, t1_files, t2_files, masks[0] if masks else None, ignore_gate, model)


def _animals(
    out: PathLike, subject: str | Sequence[str] | None, session: str | None, mask_model: PathLike | None
) -> list[Animal]:
    """Only Module 1 draws masks, so here a mask model is checked against the one that it used."""
    found = find_animals(Path(out), [subject] if isinstance(subject, str) else list(subject or []), session)
    files = MaskModel.read(Path(mask_model)).files if mask_model else []
    wanted = {path.name: checksum(path) for path in files if path.exists()}
    for animal in found if wanted else []:
        record = animal.log / "preprocess.json"
        if not (record.exists() and wanted.items() <= read_json(record)["Inputs"].items()):
            raise InputError(
                f"The mask of {animal.name} was not drawn by {mask_model}: "
                "run `preemacs preprocess` with that --mask-model first."
            )
    return found


def _check_engine(engine: str) -> None:
    if engine not in ENGINES:
        raise InputError(f"There is no surface engine called {engine!r}: choose from {', '.join(ENGINES)}.")
