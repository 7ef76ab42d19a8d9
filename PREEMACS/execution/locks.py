"""One run at a time on each subject. The system frees a lock when its process dies."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

from filelock import FileLock, Timeout

from PREEMACS.errors import InputError
from PREEMACS.outputs.draft import Draft
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.renaming import adopt
from PREEMACS.system.files import PARTIAL, write_text


@contextmanager
def running(subject: OutputPaths) -> Iterator[None]:
    """Hold a subject's lock for a whole command. If the command writes nothing, leave no folder behind."""
    new_folders = [folder for folder in (subject.log, *subject.log.parents) if not folder.exists()]
    with locked(subject, ".run.lock"):
        with writing(subject):  # a killed command's cluster job may still be at work
            for leftover in subject.home.glob(f"*/{PARTIAL}*"):
                leftover.unlink()
            write_text(subject.log / ".run", secrets.token_hex(8))
            adopt(subject)
            Draft(subject).finish_swap()
        try:
            yield
        finally:
            with suppress(InputError, OSError), writing(subject):
                if new_folders and not any(subject.log.glob("[!.]*")):
                    shutil.rmtree(subject.log)
                    for folder in new_folders[1:]:
                        folder.rmdir()


def current_run(subject: OutputPaths) -> str:
    """Return the running command's token, by which a job left in a queue knows that it is unwanted."""
    return (subject.log / ".run").read_text()


def writing(subject: OutputPaths) -> AbstractContextManager[None]:
    """Hold the lock for changing the subject's draft."""
    return locked(subject, ".write.lock")


@contextmanager
def locked(subject: OutputPaths, name: str) -> Iterator[None]:
    subject.log.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(subject.log / name, mode=0o666).acquire(timeout=0)  # colleagues may share OUT
    except Timeout:
        raise InputError(
            f"Another run is working on {subject.name} in {subject.out}: wait for it to end, or stop it."
        ) from None
    with held:
        yield
