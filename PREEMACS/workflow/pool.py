"""Several animals at once on this machine, each in its own process, which may die alone."""

import logging
import multiprocessing
import os
import sys
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import inf
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

import psutil

from PREEMACS.cgroups import memory_limit_bytes
from PREEMACS.errors import PreemacsError
from PREEMACS.threads import available_cores, limit_threads
from PREEMACS.workflow.chain import Chain
from PREEMACS.workflow.edits import warn_of_unused_edits
from PREEMACS.workflow.execution import Execution
from PREEMACS.workflow.locks import running
from PREEMACS.workflow.runner import Endings, process
from PREEMACS.workflow.stage import Job
from PREEMACS.workflow.stages import stages_of

RETAINED_GB = 0.8  # what earlier stages leave loaded in an animal's process
MEMORY_SHARE = 0.9  # the rest is for the system and this process

log = logging.getLogger(__name__)


def process_in_pool(
    jobs: Sequence[Job], names: tuple[str, ...], execution: Execution, memory_gb: float | None
) -> Endings:
    endings = _finished(jobs, names)
    waiting = deque(job for job in jobs if job not in endings)
    cores = execution.nprocs or available_cores()
    places = concurrency(waiting, cores, memory_gb or default_memory_gb())
    active: dict[Connection, tuple[Job, BaseProcess]] = {}
    context = multiprocessing.get_context("spawn")
    try:
        while waiting or active:
            while waiting and len(active) < places:
                job, (receiver, sender) = waiting.popleft(), context.Pipe(duplex=False)
                own = replace(execution, nprocs=cores // places)
                worker = context.Process(target=_work, args=(job, names, own, sender))
                worker.start()
                sender.close()
                active[receiver] = job, worker
            for ready in wait(list(active)):
                assert isinstance(ready, Connection)
                job, ended = active.pop(ready)
                endings[job] = _ending(job, ready, ended)
                log.info("%s has ended: %d of %d", job.animal.name, len(endings), len(jobs))
    finally:
        for _, unfinished in active.values():
            unfinished.kill()
    return endings


def default_memory_gb() -> float:
    """Return the memory to share among animals: most of the machine's, or of its cgroup's if that is less."""
    return MEMORY_SHARE * min(psutil.virtual_memory().total, memory_limit_bytes() or inf) / 1e9


def concurrency(jobs: Sequence[Job], cores: int, memory_gb: float) -> int:
    """How many animals run at once. One core each gets the most from the machine."""
    if not jobs:
        return 1
    each_gb = RETAINED_GB + max(
        stage.needs.memory_gb_for(job) for job in jobs for stage in stages_of(job).values()
    )
    if memory_gb < each_gb:
        log.warning("One animal may need %.1f GB, and there are %.1f GB.", each_gb, memory_gb)
    return max(min(len(jobs), cores, int(memory_gb / each_gb)), 1)


def _finished(jobs: Sequence[Job], names: tuple[str, ...]) -> Endings:
    """Those that need no process. Any trouble is left for the animal's own process to meet and report."""
    endings: Endings = {}
    for job in (job for job in jobs if job.animal.report.exists()):
        with suppress(Exception), running(job.animal):
            if not (chain := Chain.of(job, names)).remaining:
                endings[job] = chain.stopped
                warn_of_unused_edits(job.animal)
    return endings


def _ending(job: Job, receiver: Connection, worker: BaseProcess) -> PreemacsError | None:
    worker.join()
    with receiver, suppress(EOFError):
        return receiver.recv()
    return PreemacsError(
        f"The process of {job.animal.name} died with code {worker.exitcode}, as when memory runs out: "
        "lower --nprocs or --mem, and the same command resumes."
    )


def _work(job: Job, names: tuple[str, ...], execution: Execution, sender: Connection) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    limit_threads(execution.nprocs or 1)  # before libraries load and start a thread for each core
    handler, logger = logging.StreamHandler(sys.stderr), logging.getLogger("PREEMACS")
    handler.setFormatter(logging.Formatter(f"{job.animal.name}: %(message)s"))
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    with suppress(KeyboardInterrupt):
        sender.send(process([job], names, execution)[job])


def _end_with_parent() -> None:
    """An orphan would keep its animal locked against the run that resumes."""
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)
