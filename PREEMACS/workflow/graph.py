"""The nipype graph. Its nodes are thin: each brings one stage up to date."""

import os
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

os.environ["NIPYPE_NO_ET"] = "1"  # or nipype asks a server for news of itself

import nipype
from nipype.interfaces.base import SimpleInterface, TraitedSpec, traits
from threadpoolctl import threadpool_limits

from PREEMACS.errors import PreemacsError
from PREEMACS.workflow.stage import Job
from PREEMACS.workflow.stages import STAGES


class _Inputs(TraitedSpec):
    job = traits.Any(mandatory=True)
    stage = traits.Str(mandatory=True)
    stopped = traits.Any()


class _Outputs(TraitedSpec):
    stopped = traits.Any()


class StageInterface(SimpleInterface):
    """A failure that users can act on travels down the graph as a value, which keeps its type."""

    input_spec = _Inputs
    output_spec = _Outputs
    _always_run = True  # the records in OUT decide what is done, so the work folder can be lost

    def _run_interface(self, runtime: Any) -> Any:
        self._results["stopped"] = self.inputs.stopped or None
        if not self._results["stopped"]:
            stages = list(STAGES.values())[list(STAGES).index(self.inputs.stage) :]
            try:
                with threadpool_limits(1, "blas"):  # our products are small, and idle threads spin
                    stages[0].bring_up_to_date(self.inputs.job, stages[1:], Path(runtime.cwd))
            except (PreemacsError, KeyboardInterrupt) as error:
                self._results["stopped"] = error
        return runtime


def run_stages(job: Job, names: tuple[str, ...], work_dir: Path | None) -> None:
    """Run the named stages in order. Without `work_dir`, nipype works in a temporary folder."""
    nipype.logging.getLogger("nipype.workflow").setLevel("CRITICAL")  # its failures are raised as well
    with TemporaryDirectory(prefix="preemacs-") as temporary:
        folder = work_dir.resolve() if work_dir else temporary
        graph = nipype.Workflow(job.animal.name, base_dir=str(folder))
        graph.config["execution"] = {
            "crashdump_dir": str(folder),
            "crashfile_format": "txt",
            "stop_on_first_crash": True,
            "remove_unnecessary_outputs": False,
        }
        nodes = [nipype.Node(StageInterface(job=job, stage=name), name) for name in names]
        graph.add_nodes(nodes)
        for before, after in pairwise(nodes):
            graph.connect(before, "stopped", after, "stopped")
        last = next(node for node in graph.run("Linear").nodes if node.name == names[-1])
        if stopped := last.result.outputs.stopped:
            raise stopped
