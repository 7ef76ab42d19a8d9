"""Where a run's stages are carried out: in this process, or as a scheduler's jobs."""

import os
import re
import shutil
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import ceil
from pathlib import Path
from typing import Any

from PREEMACS.errors import InputError
from PREEMACS.execution.batch import DEFAULTS
from PREEMACS.execution.schedulers import SCHEDULERS
from PREEMACS.system.files import check_writable
from PREEMACS.system.paths import PathLike
from PREEMACS.system.threads import checked_cores

LOCAL_PLUGINS = ("Linear", "MultiProc")
MAX_JOBS = 100  # in the queue at once, which most sites allow
PLAIN_PATH = re.compile(r"[\w./+=@:-]+", re.ASCII)  # nipype quotes no path in its job scripts
PLUGINS = (*LOCAL_PLUGINS, *SCHEDULERS)
PluginArgs = Mapping[str, Any]


@dataclass(frozen=True)
class Execution:
    nprocs: int | None = None  # in all, or for each of a scheduler's jobs
    work_dir: Path | None = None
    scheduler: str | None = None
    plugin_args: PluginArgs = field(default_factory=dict)
    side_by_side: bool = False  # on this machine, each subject in a process of its own
    memory_gb: float | None = None  # to share among those

    @classmethod
    def checked(
        cls,
        nprocs: int | None = None,
        work_dir: PathLike | None = None,
        plugin: str | None = None,
        plugin_args: PluginArgs | None = None,
        memory_gb: float | None = None,
    ) -> "Execution":
        checked_cores(nprocs)
        if memory_gb is not None and not memory_gb > 0:
            raise InputError(
                f"memory_gb is {memory_gb}: give more than 0, or leave it out to use what there is."
            )
        if folder := Path(work_dir).resolve() if work_dir else None:
            check_writable(folder)
        name = {known.lower(): known for known in PLUGINS}.get((plugin or "linear").lower())
        if not name:
            raise InputError(f"There is no plugin called {plugin!r}: choose from {', '.join(PLUGINS)}.")
        if name in LOCAL_PLUGINS:
            if plugin_args:
                raise InputError("--plugin-args is for a scheduler: name one with --plugin, or use --nprocs.")
            return cls(nprocs, folder, memory_gb=memory_gb)
        execution = cls(nprocs, folder, name, {"max_jobs": MAX_JOBS, **(plugin_args or {})})
        execution._check_scheduler()
        return execution

    def job_arguments(self, threads: int, memory_gb: float, minutes: int) -> str:
        """Return a job's request, followed by the user's own arguments."""
        scheduler = SCHEDULERS[str(self.scheduler)]
        own = self.plugin_args.get(scheduler.arguments, "")
        request = self.plugin_args.get("request", scheduler.request(f"{own}\n{self._directives()}", threads))
        amounts = {"threads": threads, "memory_mb": ceil(memory_gb * 1e9 / 2**20), "minutes": minutes}
        return " ".join([request.format(**amounts, seconds=60 * minutes), own]).strip()

    def _directives(self) -> str:
        """Return the scheduler's lines in the user's template, which is a text or a file, as in nipype."""
        template = self.plugin_args.get("template", "")
        text = Path(template).read_text() if os.path.isfile(template) else template  # noqa: PTH113
        return "\n".join(re.findall(r"^#(?:SBATCH|PBS|\$) .*", text, re.MULTILINE))

    def work_parent(self, out: Path) -> Path:
        """Return where the work folder goes, which a scheduler's nodes must all see."""
        if self.work_dir:
            return self.work_dir
        for folder in (out / ".work", Path.home() / ".cache" / "preemacs"):
            if PLAIN_PATH.fullmatch(str(folder)):
                check_writable(folder)
                return folder
        raise InputError(f"nipype cannot start jobs from {out}: give a --work-dir without spaces or quotes.")

    def _check_scheduler(self) -> None:
        assert self.scheduler
        if sys.platform == "win32":
            raise InputError("nipype cannot run on Windows: install PREEMACS inside WSL 2.")
        if not shutil.which(command := SCHEDULERS[self.scheduler].command):
            raise InputError(
                f"--plugin {self.scheduler} needs `{command}`: run this on the cluster's login node."
            )
        if self.work_dir and not PLAIN_PATH.fullmatch(str(self.work_dir)):
            raise InputError(
                f"nipype cannot start jobs from {self.work_dir}: avoid spaces, accents and quotes."
            )
        try:
            arguments = self.job_arguments(self.nprocs or 1, memory_gb=1, minutes=1)
        except (AttributeError, LookupError, TypeError, ValueError):
            raise InputError(
                "--plugin-args cannot be made into a job's request: give the scheduler's arguments as text, "
                "and use only {threads}, {memory_mb}, {minutes} and {seconds} in `request`."
            ) from None
        if fault := SCHEDULERS[self.scheduler].fault(arguments):
            raise InputError(fault)
        for key in sorted(self.plugin_args.keys() & {*DEFAULTS, "max_jobs"}):
            value, least = self.plugin_args[key], 1 if key == "max_jobs" else 0
            if not (isinstance(value, int | float) and value >= least):
                raise InputError(f"{key} in --plugin-args is {value!r}: give a number, {least} or more.")
