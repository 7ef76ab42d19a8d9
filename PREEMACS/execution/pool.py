"""Several subjects at once on this machine, each in its own process, which may die alone."""

import logging
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import inf
from multiprocessing.connection import Connection, wait

import psutil

from PREEMACS.execution.locks import running
from PREEMACS.execution.plan import Plan
from PREEMACS.execution.settings import Execution
from PREEMACS.execution.stage import Failures, Needs, Task
from PREEMACS.execution.worker import Runner, Worker
from PREEMACS.system.cgroups import memory_limit_bytes
from PREEMACS.system.threads import available_cores

MEMORY_SHARE = 0.9  # the rest is for the system and this process

log = logging.getLogger(__name__)


def run_in_pool(tasks: Sequence[Task], names: tuple[str, ...], execution: Execution, run: Runner) -> Failures:
    """Call `run` on each unfinished task in a new process, as many at once as cores and memory allow."""
    failures = _finished(tasks, names)
    waiting = deque(task for task in tasks if task not in failures)
    cores, places = execution.nprocs or available_cores(), concurrency(waiting, names, execution)
    if (each_gb := _memory_gb(waiting, names)) > (memory_gb := execution.memory_gb or default_memory_gb()):
        log.warning("One subject may need %.1f GB, and there are %.1f GB.", each_gb, memory_gb)
    share = replace(execution, nprocs=cores // places, side_by_side=False)
    active: dict[Connection, Worker] = {}
    try:
        while waiting or active:
            while waiting and len(active) < places:
                worker = Worker(run, waiting.popleft(), names, share)
                active[worker.log_pipe] = worker
            for worker in [active[pipe] for pipe in wait(list(active))]:  # type: ignore[index]
                if not worker.relay_log():
                    failures[worker.task] = worker.outcome()
                    active.pop(worker.log_pipe).close()
                    log.info("%s has ended: %d of %d", worker.task.folder.name, len(failures), len(tasks))
    finally:
        for worker in active.values():
            worker.close()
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
    return max((Needs.of(task, names).memory_gb for task in tasks), default=0)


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
