"""A nipype plugin for Slurm, SGE and PBS, in which a lost or refused job fails only its own node.

nipype's base class writes the scripts, keeps to `max_jobs` and runs the graph. Its three plugins ask about
every job every 2 s, end all jobs at one refusal, and cancel none, so submitting and watching are ours.
"""

from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

from nipype import Node
from nipype.pipeline.engine.utils import load_resultfile
from nipype.pipeline.plugins.base import SGELikeBatchManagerBase

from PREEMACS.execution.batch import Batch, BatchJob, JobError
from PREEMACS.execution.schedulers import Scheduler

OnFailure = Callable[[Node, JobError], None]


class SchedulerPlugin(SGELikeBatchManagerBase):
    """Runs each node as a job. `fail` hears why a job gave no result."""

    def __init__(self, scheduler: Scheduler, plugin_args: dict[str, Any], fail: OnFailure) -> None:
        super().__init__(scheduler.template, plugin_args)
        self.batch = Batch(scheduler, plugin_args)
        self._fail, self._task_ids = fail, count(1)

    def run(self, *arguments: Any, **options: Any) -> None:
        try:
            super().run(*arguments, **options)
        finally:
            self.batch.cancel()

    def _submit_batchtask(self, scriptfile: str, node: Node) -> int:
        """Only list the job. It is sent from `_get_result`, where nipype lets one node fail alone."""
        result = Path(node.output_dir(), f"result_{node.name}.pklz")
        job = BatchJob(node.name, Path(scriptfile), node.plugin_args["arguments"], result)
        self._pending[task := next(self._task_ids)] = node, job
        return task

    def _get_result(self, taskid: int) -> dict[str, Any] | None:
        node, job = self._pending[taskid]
        try:
            return {"result": _result_of(job), "traceback": None} if self.batch.advance(job) else None
        except Exception as error:
            failure = error if isinstance(error, JobError) else _crash(job, repr(error))
            self._fail(node, failure)
            return {"result": None, "traceback": [str(failure)]}

    def _report_crash(self, node: Node, result: dict[str, Any] | None = None) -> None:
        """Write no crash file: `fail` has been told, and nipype's writer can itself raise."""


def _result_of(job: BatchJob) -> Any:
    """Load a job's result. One that raised leaves a dictionary, or a result with a traceback."""
    result = load_resultfile(job.result)
    lines = result["traceback"] if isinstance(result, dict) else getattr(result.runtime, "traceback", None)
    if traceback := "".join(lines or "").strip():
        job.script.with_suffix(".traceback.txt").write_text(traceback)
        raise _crash(job, traceback.splitlines()[-1].strip())
    return result


def _crash(job: BatchJob, cause: str) -> JobError:
    return JobError(f"failed ({cause}): see the logs in {job.script.parent}. The same command resumes.")
