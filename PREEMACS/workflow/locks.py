"""One run at a time on each animal. The system frees a lock when its process dies."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from PREEMACS.errors import InputError
from PREEMACS.io.files import PARTIAL, write_text
from PREEMACS.io.layout import OutputPaths


@contextmanager
def running(animal: OutputPaths) -> Iterator[None]:
    """Held by a command from start to end. If nothing comes of it, it leaves no folder behind."""
    new_folders = [folder for folder in (animal.log, *animal.log.parents) if not folder.exists()]
    with _locked(animal, ".run.lock"):
        with writing(animal):  # a killed command's cluster job may still be at work
            for folder in (animal.anat, animal.log, animal.edits):
                for leftover in folder.glob(f"{PARTIAL}*"):
                    leftover.unlink()
            write_text(animal.log / ".run", secrets.token_hex(8))
        try:
            yield
        finally:
            with suppress(InputError, OSError), writing(animal):
                if new_folders and not any(animal.log.glob("[!.]*")):
                    shutil.rmtree(animal.log)
                    for folder in new_folders[1:]:
                        folder.rmdir()


def current_run(animal: OutputPaths) -> str:
    """Differs for each command, so that a job left in a queue can tell that it is no longer wanted."""
    return (animal.log / ".run").read_text()


@contextmanager
def writing(animal: OutputPaths) -> Iterator[Path]:
    """Held by whichever process makes a stage. Yields a free path for its draft, on the disk of OUT."""
    draft = animal.log / ".draft"
    with _locked(animal, ".write.lock"):
        shutil.rmtree(draft, ignore_errors=True)
        try:
            yield draft
        finally:
            shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def _locked(animal: OutputPaths, name: str) -> Iterator[None]:
    animal.log.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(animal.log / name, mode=0o666).acquire(timeout=0)  # colleagues may share OUT
    except Timeout:
        raise InputError(
            f"Another run is working on {animal.name} in {animal.out}: wait for it to end, or stop it."
        ) from None
    with held:
        yield
