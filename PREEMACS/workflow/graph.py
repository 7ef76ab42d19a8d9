"""The nipype graph. Its nodes are thin: each brings one stage of one animal up to date."""

import logging
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from PREEMACS.environment import environment

with environment(NIPYPE_NO_ET="1"):  # or nipype asks a server for news of itself
    import nipype
    from nipype.interfaces.base import SimpleInterface, TraitedSpec, traits

from PREEMACS.errors import PreemacsError
from PREEMACS.threads import limit_threads
from PREEMACS.workflow.batch import JobError, RefusedJobError
from PREEMACS.workflow.chain import REPORT, Chain, attempt, explained
from PREEMACS.workflow.cluster import scheduler_plugin
from PREEMACS.workflow.execution import Execution
from PREEMACS.workflow.locks import current_run
from PREEMACS.workflow.scratch import scratch_in
from PREEMACS.workflow.stage import Job
from PREEMACS.workflow.stages import stages_of

log = logging.getLogger(__name__)


class _Inputs(TraitedSpec):
    job = traits.Any(mandatory=True)
    stage = traits.Str(mandatory=True)
    run = traits.Str(mandatory=True)
    threads = traits.Any()
    work_dir = traits.Any()
    stopped = traits.Any()


class _Outputs(TraitedSpec):
    stopped = traits.Any()


class StageInterface(SimpleInterface):
    """A failure travels down the animal's nodes as a value, which keeps its type and spares the others."""

    input_spec = _Inputs
    output_spec = _Outputs
    _always_run = True  # the records in OUT decide what is done, so the work folder can be lost

    def _run_interface(self, runtime: Any) -> Any:
        if self.inputs.run != current_run(self.inputs.job.animal):
            raise PreemacsError("This job was queued by a command that another has since replaced.")
        if self.inputs.threads:
            limit_threads(self.inputs.threads)
        with scratch_in(self.inputs.work_dir):
            self._results["stopped"] = attempt(
                self.inputs.job, self.inputs.stage, self.inputs.stopped or None
            )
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
def run_chains(chains: Sequence[Chain], execution: Execution) -> dict[Job, BaseException | None]:
    """Run the remaining stages of every chain, and return what stopped each."""
    if parent := execution.work_parent(chains[0].job.animal.out):
        parent.mkdir(parents=True, exist_ok=True)
    folder = Path(mkdtemp(prefix="preemacs-", dir=parent))
    progress = _Progress(bool(execution.scheduler))
    try:
        graph = _graph(chains, execution, folder)
        if execution.scheduler:
            with scheduler_plugin(execution, progress.note, progress.fail) as plugin:
                graph.run(plugin)
        else:
            graph.run("Linear", {"status_callback": progress.note})
    except Exception as error:
        for job in (chain.job for chain in chains if chain.job not in progress.ended):
            progress.ended[job] = explained(error, job.animal, "nipype")
    finally:
        if not (progress.has_lost_jobs or execution.work_dir):
            shutil.rmtree(folder, ignore_errors=True)
            with suppress(OSError):
                if parent:
                    parent.rmdir()
    return progress.ended


@dataclass
class _Progress:
    on_cluster: bool
    has_lost_jobs: bool = False  # whose logs are worth keeping
    ended: dict[Job, BaseException | None] = field(default_factory=dict)

    def note(self, node: nipype.Node, status: str) -> None:
        if status != "end":
            return
        job, stage = node.inputs.job, stages_of(node.inputs.job)[node.inputs.stage]
        stopped = node.result.outputs.stopped or None
        if stopped or stage.name == REPORT:
            self.ended[job] = stopped
        if self.on_cluster and not stopped:
            log.info("%s: %s", job.animal.name, stage.title)

    def fail(self, node: nipype.Node, error: JobError) -> None:
        job, stage = node.inputs.job, stages_of(node.inputs.job)[node.inputs.stage]
        self.has_lost_jobs |= not isinstance(error, RefusedJobError)
        self.ended.setdefault(job, PreemacsError(f'The job for "{stage.title}" of {job.animal.name} {error}'))


def _graph(chains: Sequence[Chain], execution: Execution, folder: Path) -> nipype.Workflow:
    graph = nipype.Workflow("preemacs", base_dir=str(folder))
    graph.config["execution"] = {
        "crashdump_dir": str(folder),
        "crashfile_format": "txt",
        "create_report": False,
        "remove_unnecessary_outputs": False,
    }
    nodes = [[_node(chain, name, execution) for name in chain.remaining] for chain in chains]
    graph.add_nodes([node for own in nodes for node in own])
    graph.connect([(*pair, [("stopped", "stopped")]) for own in nodes for pair in pairwise(own)])
    return graph


def _node(chain: Chain, name: str, execution: Execution) -> nipype.Node:
    job, needs = chain.job, stages_of(chain.job)[name].needs
    threads, memory_gb = min(needs.threads, execution.nprocs or 1), needs.memory_gb_for(job)
    interface = StageInterface(job=job, stage=name, run=current_run(job.animal), work_dir=execution.work_dir)
    interface.inputs.threads = threads if execution.scheduler else None
    if chain.stopped:
        interface.inputs.stopped = chain.stopped
    node = nipype.Node(interface, f"{job.animal.name}_{name}", n_procs=threads, mem_gb=memory_gb)
    node.plugin_args = execution.node_args(threads, memory_gb, needs.minutes)
    return node
