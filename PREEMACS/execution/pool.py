"""Several subjects at once on this machine, each in its own process, which may die alone."""

import gc
import logging
import os
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from math import inf
from multiprocessing.connection import Connection, Pipe, wait

import psutil

from PREEMACS.errors import PreemacsError
from PREEMACS.execution.locks import running
from PREEMACS.execution.plan import Plan
from PREEMACS.execution.settings import Execution
from PREEMACS.execution.task import Failures, Task
from PREEMACS.system.cgroups import memory_limit_bytes
from PREEMACS.system.threads import available_cores, limit_threads

Runner = Callable[[Sequence[Task], tuple[str, ...], Execution], Failures]
Message = tuple[int, str] | PreemacsError | None  # a line of the log with its level, or the outcome
RETAINED_GB = 0.3  # what earlier stages leave loaded in a subject's process
MEMORY_SHARE = 0.9  # the rest is for the system and this process

log = logging.getLogger(__name__)


def run_in_pool(tasks: Sequence[Task], names: tuple[str, ...], execution: Execution, run: Runner) -> Failures:
    """Call `run` on each unfinished task in a new process, as many at once as cores and memory allow."""
    failures = _finished(tasks, names)
    waiting = deque(task for task in tasks if task not in failures)
    cores, places = execution.nprocs or available_cores(), concurrency(waiting, names, execution)
    if (each_gb := _memory_gb(waiting, names)) > (memory_gb := execution.memory_gb or default_memory_gb()):
        log.warning("One subject may need %.1f GB, and there are %.1f GB.", each_gb, memory_gb)
    active: dict[Connection, tuple[Task, subprocess.Popen[bytes]]] = {}
    try:
        while waiting or active:
            while waiting and len(active) < places:
                task, (ours, theirs) = waiting.popleft(), Pipe()
                with theirs:
                    active[ours] = task, _started_worker(theirs)
                with suppress(OSError):  # a death is reported below
                    ours.send(
                        (run, task, names, replace(execution, nprocs=cores // places, side_by_side=False))
                    )
            for ready in wait(list(active)):
                assert isinstance(ready, Connection)
                task, worker = active[ready]
                if isinstance(message := _received(ready, task, worker), tuple):
                    log.log(message[0], "%s: %s", task.folder.name, message[1])
                    continue
                worker.wait()
                ready.close()
                del active[ready]
                failures[task] = message
                log.info("%s has ended: %d of %d", task.folder.name, len(failures), len(tasks))
    finally:
        for connection, (_, unfinished) in active.items():
            unfinished.kill()
            unfinished.wait()
            connection.close()
    return {task: failures[task] for task in tasks}


def default_memory_gb() -> float:
    """Return the memory to share out: most of the machine's, or of its cgroup's if that is less."""
    return MEMORY_SHARE * min(psutil.virtual_memory().total, memory_limit_bytes() or inf) / 1e9


def concurrency(tasks: Sequence[Task], names: tuple[str, ...], execution: Execution) -> int:
    """Return how many subjects run the named stages at once. One core each gets the most from the machine."""
    if len(tasks) < 2:
        return 1
    fitting = int((execution.memory_gb or default_memory_gb()) / _memory_gb(tasks, names))
    return max(min(len(tasks), execution.nprocs or available_cores(), fitting), 1)


def _memory_gb(tasks: Sequence[Task], names: tuple[str, ...]) -> float:
    needs = (task.stages()[name].needs.memory_gb_for(task) for task in tasks for name in names)
    return RETAINED_GB + max(needs, default=0)


def _finished(tasks: Sequence[Task], names: tuple[str, ...]) -> Failures:
    """Return the tasks that need no process. Any trouble is left for a task's own process to report."""
    failures: Failures = {}
    for task in (task for task in tasks if task.folder.log.exists()):
        with suppress(Exception), running(task.folder):
            task.take_in_edits()
            if not (plan := Plan.of(task, names)).remaining:
                task.start()
                failures[task] = plan.stopped
    return failures


def _started_worker(connection: Connection) -> subprocess.Popen[bytes]:
    """Start a Python of its own. One from multiprocessing would run the caller's script again."""
    program = f"from {__name__} import work; work({connection.fileno()})"
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    return subprocess.Popen(
        [sys.executable, "-P", "-c", program], pass_fds=[connection.fileno()], env=variables
    )


def _received(connection: Connection, task: Task, worker: subprocess.Popen[bytes]) -> Message:
    with suppress(EOFError, OSError):
        return connection.recv()
    return PreemacsError(
        f"The process of {task.folder.name} died with code {worker.wait()}, as when memory runs out: "
        "lower --nprocs or --mem, and the same command resumes."
    )


class _Forwarding(logging.Handler):
    def __init__(self, connection: Connection) -> None:
        super().__init__()
        self.connection = connection

    def emit(self, record: logging.LogRecord) -> None:
        self.connection.send((record.levelno, record.getMessage()))


def work(descriptor: int) -> None:
    """Carry out the task that arrives on a connection, and send back the log and the outcome."""
    os.set_inheritable(descriptor, False)  # or a stage's own programs would hide our death
    connection, logger = Connection(descriptor), logging.getLogger("PREEMACS")
    logger.addHandler(_Forwarding(connection))
    logger.setLevel(logging.INFO)
    with suppress(KeyboardInterrupt):
        run, task, names, execution = connection.recv()
        threading.Thread(target=_end_with_parent, args=(connection,), daemon=True).start()
        limit_threads(execution.nprocs or 1)  # before libraries load and start a thread for each core
        connection.send(run([task], names, execution)[task])
    gc.freeze()  # a last collection would only delay the next task


def _end_with_parent(connection: Connection) -> None:
    """Exit when the parent does, since an orphan would keep its subject locked against the next run."""
    with suppress(EOFError, OSError):
        connection.recv()
    os._exit(1)
