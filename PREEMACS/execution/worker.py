"""One subject's process, from loky, which unlike multiprocessing does not run the caller's script again."""

import atexit
import gc
import logging
import os
import re
import signal
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe

from loky import ProcessPoolExecutor
from loky.process_executor import TerminatedWorkerError

from PREEMACS.errors import PreemacsError
from PREEMACS.execution.settings import Execution
from PREEMACS.execution.stage import Failures, Task
from PREEMACS.system.threads import limit_threads

Runner = Callable[[Sequence[Task], tuple[str, ...], Execution], Failures]

log = logging.getLogger(__name__)


class Worker:
    """A task in an executor of its own, since one death would break an executor for all its tasks."""

    def __init__(self, run: Runner, task: Task, names: tuple[str, ...], execution: Execution) -> None:
        self.task, (self.log_pipe, theirs) = task, Pipe()
        with theirs:
            self._executor = ProcessPoolExecutor(1, initializer=_set_up, initargs=(theirs, execution.nprocs))
            self._failures = self._executor.submit(run, [task], names, execution)
        self._executor.shutdown(wait=False)  # the process then exits after its task, which closes the pipe

    def relay_log(self) -> bool:
        """Log the process's next line. Return False if it has ended instead."""
        with suppress(EOFError, OSError):
            level, line = self.log_pipe.recv()
            log.log(level, "%s: %s", self.task.folder.name, line)
            return True
        return False

    def outcome(self) -> PreemacsError | None:
        try:
            return self._failures.result()[self.task]
        except TerminatedWorkerError as error:
            codes = re.findall(r"\w+\(-?\d+\)", str(error))  # as in SIGKILL(-9)
            return PreemacsError(
                f"The process of {self.task.folder.name} died ({', '.join(codes)}), as when memory runs out: "
                "lower --nprocs or --mem, and the same command resumes."
            )

    def close(self) -> None:
        """End the process if it is still at work, and wait until it has let go of its subject."""
        self.log_pipe.close()
        self._failures.exception()


class _Forwarding(logging.Handler):
    def __init__(self, pipe: Connection) -> None:
        super().__init__()
        self.pipe = pipe

    def emit(self, record: logging.LogRecord) -> None:
        self.pipe.send((record.levelno, record.getMessage()))


def _set_up(pipe: Connection, threads: int) -> None:
    os.set_inheritable(pipe.fileno(), False)  # or a stage's own programs would hide our death
    signal.signal(signal.SIGINT, lambda *_: os._exit(1))
    atexit.register(gc.freeze)  # a last collection would only delay the next task
    logger = logging.getLogger("PREEMACS")
    logger.addHandler(_Forwarding(pipe))
    logger.setLevel(logging.INFO)
    threading.Thread(target=_end_with, args=(pipe,), daemon=True).start()
    limit_threads(threads)  # before libraries load and start a thread for each core


def _end_with(pipe: Connection) -> None:
    """Exit when the parent closes the pipe or dies, since an orphan would keep its subject locked."""
    with suppress(EOFError, OSError):
        pipe.recv()
    os._exit(1)
