"""Carrying out steps in a subject's folder, from the first whose inputs have changed."""

import hashlib
import logging
import os
import re
import subprocess
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from PREEMACS.errors import InputError, PreemacsError
from PREEMACS.freesurfer.installation import LICENCE_REMEDY, Installation
from PREEMACS.freesurfer.steps import Step
from PREEMACS.outputs.folder import ResultFolder
from PREEMACS.outputs.record import Entry, Record, Written, updating
from PREEMACS.system.files import checksum, has_content
from PREEMACS.system.threads import available_cores

FOLDERS = ("mri/transforms", "surf", "label", "scripts/logs")
SHOWN_LINES = 8  # an error shows this much of a failed command's log
LICENCE_COMPLAINT = re.compile(r"FreeSurfer license (file|key)|newly formatted license", re.IGNORECASE)
SERIAL_PROGRAMS = ("mris_fix_topology",)  # as in recon-all 8, for the same result every time

log = logging.getLogger(__name__)


def carry_out(
    steps: Sequence[Step],
    work: ResultFolder,
    freesurfer: Installation,
    run_own: Callable[[Step], None],
    sources: str,
) -> None:
    """Run the steps that are out of date. `sources` identifies what our own steps read outside the folder."""
    folder = work.path
    for name in FOLDERS:
        (folder / name).mkdir(parents=True, exist_ok=True)
    with _locked(folder) as lock:
        for number, step in enumerate(steps, 1):
            maker = sources if step.is_own else freesurfer.stamp
            made_from = [maker, step.command, *(checksum(folder / path) for path in step.reads)]
            settings = {"MadeFrom": hashlib.sha256(repr(made_from).encode()).hexdigest()}
            if _stands(step, settings, Record.of(work)):
                continue
            log.debug("FreeSurfer, %d of %d: %s", number, len(steps), step.title, extra={"running": True})
            # The step's entry goes first, so that half a file is never taken for a result.
            with updating(work) as record:
                record.clear(step.writes)
                record.stages.pop(step.name, None)
            if step.is_own:
                run_own(step)
            else:
                _run(step, folder, freesurfer, lock)
            with updating(work) as record:
                made = {path: Written.of(folder / path) for path in step.writes}
                record.stages[step.name] = Entry(made, settings=settings)


def _stands(step: Step, settings: dict[str, str], record: Record) -> bool:
    """Return whether a step's results can be reused.

    A file that has changed is not trusted, since it may be half edited or damaged.
    """
    entry = record.stages.get(step.name)
    return bool(entry and entry.settings == settings and all(map(record.is_as_written, step.writes)))


def _run(step: Step, folder: Path, freesurfer: Installation, lock: int) -> None:
    program, log_path = step.command[0], folder / "scripts" / "logs" / f"{step.name}.log"
    threads = "1" if program in SERIAL_PROGRAMS else os.environ.get("OMP_NUM_THREADS", str(available_cores()))
    with log_path.open("w", encoding="utf-8") as stream:
        print(step.line, file=stream, flush=True)
        code = subprocess.run(
            [freesurfer.program(program), *step.command[1:]],
            cwd=folder,
            env=freesurfer.environment() | {"OMP_NUM_THREADS": threads, "PWD": str(folder)},
            stdin=subprocess.DEVNULL,
            stdout=stream,
            stderr=subprocess.STDOUT,
            pass_fds=[lock],
        ).returncode
    # Several of FreeSurfer's programs exit with 0 when they fail.
    missing = [name for name in step.writes if not has_content(folder / name)]
    if code or missing:
        ending = f"was ended by signal {-code}" if code < 0 else f"exited with {code}"
        raise _failure(step, folder.name, ending if code else f"did not write {missing[0]}", log_path)


def _failure(step: Step, subject: str, ending: str, log_path: Path) -> PreemacsError:
    said = log_path.read_text("utf-8", "replace")
    if LICENCE_COMPLAINT.search(said):
        return InputError(f"FreeSurfer does not accept its licence (see {log_path}): {LICENCE_REMEDY}")
    last = [f"  {line.strip()[:200]}" for line in said.splitlines()[1:] if line.strip()][-SHOWN_LINES:]
    start = f'`{step.line}` {ending} in the step "{step.title}" of {subject}.'
    return PreemacsError("\n".join([f"{start} Its log is {log_path}, and the same command resumes.", *last]))


@contextmanager
def _locked(folder: Path) -> Iterator[int]:
    """Lock a subject's folder. FreeSurfer's programs inherit the lock, as one may outlive our run."""
    import fcntl  # Windows has none, and must still load the native engine

    with (folder / "scripts" / ".lock").open("a") as stream:
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"FreeSurfer is still at work for an earlier run in {folder}: wait for it, or stop it."
            ) from None
        yield stream.fileno()
