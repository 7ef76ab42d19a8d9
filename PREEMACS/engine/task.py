"""What the engine needs to know of the thing that it runs stages on."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from PREEMACS.errors import PreemacsError

if TYPE_CHECKING:
    from PREEMACS.engine.stage import Stage


class Folder(Protocol):
    """Where one subject's files are. `results` lies beside `log`, and both are under `out`."""

    @property
    def out(self) -> Path: ...
    @property
    def name(self) -> str: ...
    @property
    def results(self) -> Path: ...
    @property
    def log(self) -> Path: ...


class Task(Protocol):
    """What a command asks for one subject. It is hashable, and can be sent to another process."""

    @property
    def folder(self) -> Folder: ...
    @property
    def redo(self) -> bool: ...
    @property
    def voxels(self) -> int: ...
    @property
    def options(self) -> dict[str, Any]: ...

    def stages(self, as_last_run: bool = False) -> dict[str, "Stage"]:
        """Return every stage in order, as this command would run it or as the stored results were made."""

    def start(self) -> None:
        """Get ready, once the subject is locked."""

    def take_in_edits(self) -> None:
        """Put the user's corrections in place of the results that they correct."""

    def note_results(self, paths: list[Path]) -> None:
        """Hear which files a stage has just put in place."""

    def draft(self, out: Path) -> Any:
        """Return what `Stage.make` writes to: the subject's paths under another output folder."""


Failures = dict[Any, PreemacsError | None]  # what stopped each task, if anything did
