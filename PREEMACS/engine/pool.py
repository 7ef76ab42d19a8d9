"""Several subjects at once on this machine, each in its own process, which may die alone."""

import logging
import multiprocessing
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from math import inf
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

import psutil

from PREEMACS.cgroups import memory_limit_bytes
from PREEMACS.engine.execution import Execution
from PREEMACS.engine.locks import running
from PREEMACS.engine.plan import Plan
from PREEMACS.engine.task import Failures, Task
from PREEMACS.errors import PreemacsError
from PREEMACS.threads import available_cores, limit_threads

Runner = Callable[[Sequence[Task], tuple[str, ...], Execution], Failures]
RETAINED_GB = 0.8  # what earlier stages leave loaded in a subject's process
MEMORY_SHARE = 0.9  # the rest is for the system and this process

log = logging.getLogger(__name__)


def run_in_pool(tasks: Sequence[Task], names: tuple[str, ...], execution: Execution, run: Runner) -> Failures:
    """Call `run` on each unfinished task in a new process, as many at once as cores and memory allow."""
    failures = _finished(tasks, names)
    waiting = deque(task for task in tasks if task not in failures)
    cores = execution.nprocs or available_cores()
    places = concurrency(waiting, cores, execution.memory_gb or default_memory_gb())
    active: dict[Connection, tuple[Task, BaseProcess]] = {}
    context = multiprocessing.get_context("spawn")
    try:
        while waiting or active:
            while waiting and len(active) < places:
                task, (receiver, sender) = waiting.popleft(), context.Pipe(duplex=False)
                own = replace(execution, nprocs=cores // places, side_by_side=False)
                worker = context.Process(target=_work, args=(run, task, names, own, sender))
                worker.start()
                sender.close()
                active[receiver] = task, worker
            for ready in wait(list(active)):
                assert isinstance(ready, Connection)
                task, ended = active.pop(ready)
                failures[task] = _outcome(task, ready, ended)
                log.info("%s has ended: %d of %d", task.folder.name, len(failures), len(tasks))
    finally:
        for _, unfinished in active.values():
            unfinished.kill()
    return failures


def default_memory_gb() -> float:
    """Return the memory to share out: most of the machine's, or of its cgroup's if that is less."""
    return MEMORY_SHARE * min(psutil.virtual_memory().total, memory_limit_bytes() or inf) / 1e9


def concurrency(tasks: Sequence[Task], cores: int, memory_gb: float) -> int:
    """Return how many subjects run at once. One core each gets the most from the machine."""
    if not tasks:
        return 1
    each_gb = RETAINED_GB + max(
        stage.needs.memory_gb_for(task) for task in tasks for stage in task.stages().values()
    )
    if memory_gb < each_gb:
        log.warning("One subject may need %.1f GB, and there are %.1f GB.", each_gb, memory_gb)
    return max(min(len(tasks), cores, int(memory_gb / each_gb)), 1)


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


def _outcome(task: Task, receiver: Connection, worker: BaseProcess) -> PreemacsError | None:
    worker.join()
    with receiver, suppress(EOFError):
        return receiver.recv()
    return PreemacsError(
        f"The process of {task.folder.name} died with code {worker.exitcode}, as when memory runs out: "
        "lower --nprocs or --mem, and the same command resumes."
    )


def _work(run: Runner, task: Task, names: tuple[str, ...], execution: Execution, sender: Connection) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    limit_threads(execution.nprocs or 1)  # before libraries load and start a thread for each core
    handler, logger = logging.StreamHandler(sys.stderr), logging.getLogger("PREEMACS")
    handler.setFormatter(logging.Formatter(f"{task.folder.name}: %(message)s"))
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    with suppress(KeyboardInterrupt):
        sender.send(run([task], names, execution)[task])


def _end_with_parent() -> None:
    """Exit when the parent does, since an orphan would keep its subject locked against the next run."""
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)
