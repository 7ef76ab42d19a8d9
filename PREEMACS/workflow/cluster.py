"""nipype's scheduler plugins, made to outlive a refused job and to leave none behind."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any
from unittest.mock import patch

from nipype import Node
from nipype.interfaces.base import CommandLine
from nipype.pipeline import plugins

from PREEMACS.workflow.execution import SCHEDULERS, Execution


class _CheckedCommand(CommandLine):
    """The plugins expect a failed command to raise, which nipype's own class does not do.

    Without it, a refusal loses its reason, and a busy scheduler's silence reads as a finished job.
    """

    def _run_interface(self, runtime: Any) -> Any:
        runtime = super()._run_interface(runtime)
        if runtime.returncode and not self.ignore_exception:
            self.raise_exception(runtime)
        return runtime


@contextmanager
def scheduler_plugin(execution: Execution, note: Callable[[Node, str], None]) -> Iterator[Any]:
    """`note` hears nipype's status of each node, and the scheduler's words if it refuses one."""
    assert execution.scheduler
    base: Any = getattr(plugins, f"{execution.scheduler}Plugin")

    class TolerantPlugin(base):
        def _submit_job(self, node: Node, updatehash: bool = False) -> Any:
            try:
                return super()._submit_job(node, updatehash)
            except RuntimeError as error:
                said = str(error).partition("Standard error:")[2].partition("Return code:")[0]
                note(node, " ".join(said.split()) or "no reason was given")
                return -1  # asked for its result, nipype fails this node alone

    plugin = TolerantPlugin(plugin_args={**execution.plugin_args, "status_callback": note})
    try:
        with patch.object(sys.modules[base.__module__], "CommandLine", _CheckedCommand):
            yield plugin
    finally:
        if unfinished := list(map(str, plugin._pending)):
            with suppress(OSError):
                subprocess.run([SCHEDULERS[execution.scheduler].cancel, *unfinished], capture_output=True)
