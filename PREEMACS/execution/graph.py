"""The nipype graph of a run on a cluster. Each node brings one stage of one subject up to date."""

import logging
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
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
from PREEMACS.execution.plan import Plan, explained, run_stages
from PREEMACS.execution.schedulers import SCHEDULERS
from PREEMACS.execution.scratch import scratch_in
from PREEMACS.execution.settings import Execution
from PREEMACS.execution.task import Failures
from PREEMACS.outputs.state import REPORT
from PREEMACS.system.threads import limit_threads

log = logging.getLogger(__name__)


class _Inputs(TraitedSpec):
    task = traits.Any(mandatory=True)
    stage = traits.Str(mandatory=True)
    run = traits.Str(mandatory=True)
    threads = traits.Int(mandatory=True)
    work_dir = traits.Any()
    stopped = traits.Any()


class _Outputs(TraitedSpec):
    stopped = traits.Any()


class StageInterface(SimpleInterface):
    """One stage as a node. A failure travels on as a value, which keeps its type and spares the others."""

    input_spec = _Inputs
    output_spec = _Outputs
    _always_run = True  # the records in OUT decide what is done, so the work folder can be lost

    def _run_interface(self, runtime: Any) -> Any:
        given = self.inputs
        if given.run != current_run(given.task.folder):
            raise PreemacsError("This job was queued by a command that another has since replaced.")
        limit_threads(given.threads)
        with scratch_in(given.work_dir):
            self._results["stopped"] = run_stages(given.task, [given.stage], given.stopped or None)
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
    """Run the remaining stages of every plan as a scheduler's jobs, and return what stopped each task."""
    parent, progress, folder = execution.work_parent(plans[0].task.folder.out), _Progress(), None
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
    has_lost_jobs: bool = False  # whose logs are worth keeping
    ended: Failures = field(default_factory=dict)

    def note(self, node: nipype.Node, status: str) -> None:
        if status != "end":
            return
        task, name, stopped = node.inputs.task, node.inputs.stage, node.result.outputs.stopped or None
        if stopped or name == REPORT:
            self.ended[task] = stopped
        if not stopped:
            log.info("%s: %s", task.folder.name, task.stages()[name].title)

    def fail(self, node: nipype.Node, error: JobError) -> None:
        task, title = node.inputs.task, node.inputs.task.stages()[node.inputs.stage].title
        self.has_lost_jobs |= not isinstance(error, RefusedJobError)
        self.ended.setdefault(task, PreemacsError(f'The job for "{title}" of {task.folder.name} {error}'))


def _graph(plans: Sequence[Plan], execution: Execution, folder: Path) -> nipype.Workflow:
    graph = nipype.Workflow("preemacs", base_dir=str(folder))
    graph.config["execution"] = {
        "crashdump_dir": str(folder),
        "crashfile_format": "txt",
        "create_report": False,
        "remove_unnecessary_outputs": False,
    }
    nodes = [[_node(plan, name, execution) for name in plan.remaining] for plan in plans]
    graph.add_nodes([node for own in nodes for node in own])
    graph.connect([(*pair, [("stopped", "stopped")]) for own in nodes for pair in pairwise(own)])
    return graph


def _node(plan: Plan, name: str, execution: Execution) -> nipype.Node:
    task, needs = plan.task, plan.task.stages()[name].needs
    threads, memory_gb = min(needs.threads, execution.nprocs or 1), needs.memory_gb_for(task)
    interface = StageInterface(task=task, stage=name, run=current_run(task.folder), threads=threads)
    interface.inputs.trait_set(work_dir=execution.work_dir, stopped=plan.stopped)
    label = f"{task.folder.name}_{name}".replace("+", "-")  # nipype refuses +, and no label has -
    node = nipype.Node(interface, label, n_procs=threads, mem_gb=memory_gb)
    node.plugin_args = execution.node_args(threads, memory_gb, needs.minutes)
    return node
