"""What the engine needs to know of the thing that it runs stages on."""

from typing import TYPE_CHECKING, Any, Protocol

from PREEMACS.errors import PreemacsError
from PREEMACS.outputs.layout import OutputPaths

if TYPE_CHECKING:
    from PREEMACS.execution.stage import Stage


class Task(Protocol):
    """What a command asks for one subject. It is hashable, and can be sent to another process."""

    @property
    def folder(self) -> OutputPaths: ...
    @property
    def redo(self) -> bool: ...
    @property
    def voxels(self) -> int: ...

    @property
    def latest(self) -> "Task":
        """The same task, seeing its draft if it has one."""

    @property
    def purpose(self) -> dict[str, Any]:
        """What a draft is made for. A command with another purpose does not go on from it."""

    @property
    def waits(self) -> bool:
        """Whether the command will come back to it, so that its draft stays a draft for now."""

    def stages(self, as_last_run: bool = False) -> dict[str, "Stage"]:
        """Return every stage in order, as this command would run it or as the stored results were made."""

    def start(self) -> None:
        """Get ready, once the subject is locked."""

    def take_in_edits(self) -> None:
        """Put the user's corrections in place of the results that they correct."""


Failures = dict[Any, PreemacsError | None]  # what stopped each task, if anything did
