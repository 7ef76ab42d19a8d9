"""Taking subjects through their stages, so that the failure of one never stops another."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from PREEMACS.errors import PreemacsError
from PREEMACS.execution.locks import running
from PREEMACS.execution.plan import Plan, explained, run_stages
from PREEMACS.execution.pool import run_in_pool
from PREEMACS.execution.scratch import scratch_in
from PREEMACS.execution.settings import Execution
from PREEMACS.execution.stage import Failures, Task
from PREEMACS.system.threads import default_threads, limited_threads

MAX_ROUNDS = 3  # an edit that is saved during a run may outdate what has just been made

log = logging.getLogger(__name__)


def run_tasks(tasks: Sequence[Task], names: tuple[str, ...], execution: Execution) -> Failures:
    """Bring the named stages and the report up to date, and return what stopped each task."""
    if execution.side_by_side and not execution.scheduler:
        return run_in_pool(tasks, names, execution, run_tasks)
    failures: Failures = {}
    for batch in [tasks] if execution.scheduler else [[task] for task in tasks]:
        if len(tasks) > 1 and not execution.scheduler:
            log.info(batch[0].folder.name)
        with _started(batch, execution, failures) as started:
            plans = _planned(started, names, failures)
            for name in plans[0].reused if len(plans) == len(batch) == 1 else ():
                batch[0].stages()[name].log_reuse()
            for _ in range(MAX_ROUNDS):
                plans = [plan for plan in plans if plan.remaining]
                if plans and execution.scheduler:
                    from PREEMACS.execution.graph import run_on_cluster  # nipype is a slow import

                    failures |= run_on_cluster(plans, execution)
                elif plans:
                    failures[batch[0]] = run_stages(batch[0], plans[0].remaining, plans[0].stopped)
                plans = _planned([plan.task for plan in plans if not failures[plan.task]], names, failures)
            for task in (plan.task for plan in plans if plan.remaining):
                failures[task] = PreemacsError(
                    f"The inputs of {task.folder.name} keep changing: repeat the command."
                )
    return failures


@contextmanager
def _started(tasks: Sequence[Task], execution: Execution, failures: Failures) -> Iterator[list[Task]]:
    """Lock the tasks and set this process up for them. Yield those that could start."""
    with ExitStack() as stack:
        if execution.scheduler:
            _allow_many_locks(stack)
        else:
            stack.enter_context(limited_threads(execution.nprocs or default_threads()))
            stack.enter_context(scratch_in(execution.work_dir))
        for task in tasks:
            with _noting_failure(task, failures):
                stack.enter_context(running(task.folder))
                task.start()
        yield [task for task in tasks if task not in failures]


def _planned(tasks: Sequence[Task], names: tuple[str, ...], failures: Failures) -> list[Plan]:
    """Return what is left for each task, and put what already stops one into `failures`."""
    plans = []
    for task in tasks:
        with _noting_failure(task, failures):
            task.take_in_edits()
            plans.append(Plan.of(task, names))
            failures[task] = plans[-1].stopped
    return plans


@contextmanager
def _noting_failure(task: Task, failures: Failures) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        failures[task] = explained(error, task.folder, "Starting")


def _allow_many_locks(stack: ExitStack) -> None:
    """Raise the limit on open files until the stack closes, since each task in a queue keeps one."""
    import resource

    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (limits[1],) * 2)
    stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
