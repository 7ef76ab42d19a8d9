"""The nipype graph of a run on a cluster. Each node is one job, which runs all that one subject needs."""

import logging
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from pkgutil import resolve_name
from tempfile import mkdtemp
from typing import Any

from PREEMACS.system.environment import environment

with environment(NIPYPE_NO_ET="1"):  # or nipype asks a server for news of itself
    import nipype
    from nipype.interfaces.base import SimpleInterface, TraitedSpec, traits

from PREEMACS.errors import PreemacsError
from PREEMACS.execution.batch import JobError, RefusedJobError
from PREEMACS.execution.cluster import SchedulerPlugin
from PREEMACS.execution.locks import current_run
from PREEMACS.execution.plan import Plan, explained
from PREEMACS.execution.schedulers import SCHEDULERS
from PREEMACS.execution.scratch import scratch_in
from PREEMACS.execution.settings import Execution
from PREEMACS.execution.stage import Failures, Needs
from PREEMACS.system.threads import limit_threads

# A job is a program of its own, so it starts at the top of the package, as the command line does.
JOB_PROGRAM = "PREEMACS.interfaces:run_as_workflow"
CONFIG = {"crashfile_format": "txt", "create_report": False, "remove_unnecessary_outputs": False}

log = logging.getLogger(__name__)


class _Inputs(TraitedSpec):
    plan = traits.Any(mandatory=True, nohash=True)
    run = traits.Str(mandatory=True)
    threads = traits.Int(mandatory=True)
    work_dir = traits.Any()


class _Outputs(TraitedSpec):
    stopped = traits.Any()


class PlanJob(SimpleInterface):
    """One subject's job. What stops the subject comes back as a value, which keeps its type."""

    input_spec = _Inputs
    output_spec = _Outputs
    _always_run = True  # the records in OUT decide what is done, so the work folder can be lost

    def _run_interface(self, runtime: Any) -> Any:
        given = self.inputs
        if given.run != current_run(given.plan.task.folder):
            raise PreemacsError("This job was queued by a command that another has since replaced.")
        limit_threads(given.threads)
        with scratch_in(given.work_dir):
            done = resolve_name(JOB_PROGRAM)(given.plan, {**CONFIG, "crashdump_dir": runtime.cwd})
        self._results["stopped"] = done.stopped
        return runtime


@contextmanager
def _quiet_nipype() -> Iterator[None]:
    """Keep nipype from logging the failures that it raises as well, and from asking a server for news."""
    logger = logging.getLogger("nipype.workflow")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with environment(NIPYPE_NO_ET="1"):
            yield
    finally:
        logger.setLevel(level)


@_quiet_nipype()
def run_on_cluster(plans: Sequence[Plan], execution: Execution) -> Failures:
    """Run the remaining stages of every plan as one job, and return what stopped each task."""
    parent, progress, folder = execution.work_parent(plans[0].task.folder.out), _Progress(len(plans)), None
    try:
        parent.mkdir(parents=True, exist_ok=True)
        folder = Path(mkdtemp(prefix="preemacs-", dir=parent))
        scheduler, options = SCHEDULERS[str(execution.scheduler)], {"status_callback": progress.note}
        plugin = SchedulerPlugin(scheduler, {**execution.plugin_args, **options}, progress.fail)
        _graph(plans, execution, folder).run(plugin)
    except Exception as error:
        for task in (plan.task for plan in plans if plan.task not in progress.ended):
            progress.ended[task] = explained(error, task.folder, "nipype")
    finally:
        if folder and not (progress.has_lost_jobs or execution.work_dir):
            shutil.rmtree(folder, ignore_errors=True)
            with suppress(OSError):
                parent.rmdir()
    return progress.ended


@dataclass
class _Progress:
    count: int
    has_lost_jobs: bool = False  # whose logs are worth keeping
    ended: Failures = field(default_factory=dict)

    def note(self, node: nipype.Node, status: str) -> None:
        if status == "end":
            task = node.inputs.plan.task
            self.ended[task] = node.result.outputs.stopped or None
            log.info("%s has ended: %d of %d", task.folder.name, len(self.ended), self.count)

    def fail(self, node: nipype.Node, error: JobError) -> None:
        task = node.inputs.plan.task
        self.has_lost_jobs |= not isinstance(error, RefusedJobError)
        self.ended.setdefault(task, PreemacsError(f"The job for {task.folder.name} {error}"))


def _graph(plans: Sequence[Plan], execution: Execution, folder: Path) -> nipype.Workflow:
    graph = nipype.Workflow("preemacs", base_dir=str(folder))
    graph.config["execution"] = {**CONFIG, "crashdump_dir": str(folder)}
    graph.add_nodes([_node(plan, execution) for plan in plans])
    return graph


def _node(plan: Plan, execution: Execution) -> nipype.Node:
    subject, needs = plan.task.folder, Needs.of(plan.task, plan.remaining)
    threads = min(needs.threads, execution.nprocs or 1)
    job = PlanJob(plan=plan, run=current_run(subject), threads=threads, work_dir=execution.work_dir)
    node = nipype.Node(job, subject.name.replace("+", "-"))  # nipype refuses +, and no label has -
    node.plugin_args = {"arguments": execution.job_arguments(threads, needs.memory_gb, needs.minutes)}
    return node
