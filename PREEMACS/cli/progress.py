"""The package's log as a progress display: a spinner for the running stage, and a line when it ends."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.text import Text


class _Display(logging.Handler):
    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self.progress = progress

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            self.progress.console.print(Text(f"Warning: {record.getMessage()}", "yellow"))
            return
        for task in self.progress.task_ids:
            self.progress.remove_task(task)
        if getattr(record, "running", False):
            self.progress.add_task(record.getMessage(), total=None)
        else:
            self.progress.console.print(Text(record.getMessage()))


@contextmanager
def progress_display() -> Iterator[None]:
    console = Console(stderr=True, soft_wrap=True)
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    progress = Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    )
    logger, display = logging.getLogger("PREEMACS"), _Display(progress)
    level = logger.level
    logger.setLevel(logging.DEBUG)
    logger.addHandler(display)
    try:
        if console.is_terminal:
            progress.start()
        yield
    finally:
        if console.is_terminal:
            progress.stop()
        logger.removeHandler(display)
        logger.setLevel(level)
