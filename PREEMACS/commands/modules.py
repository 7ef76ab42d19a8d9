"""`preemacs run`, `preprocess`, `qc` and `surface`: some of the modules, on new or on stored animals."""

from collections.abc import Sequence
from pathlib import Path

from PREEMACS.errors import combined
from PREEMACS.execution.stage import Failures
from PREEMACS.migration import migrate
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.system.paths import PathLike
from PREEMACS.workflow.job import stored_jobs
from PREEMACS.workflow.process import process
from PREEMACS.workflow.settings import Settings


def opened(out: PathLike) -> Path:
    """Return the output folder, once it is in today's format."""
    migrate(Path(out))
    return Path(out)


def raise_any(failures: Failures) -> None:
    """Raise whatever stopped any animal, as one error."""
    if errors := [error for error in dict.fromkeys(failures.values()) if error]:
        raise combined(errors)


def run_on_stored(
    out: PathLike,
    subject: str | Sequence[str] | None,
    session: str | None,
    modules: Sequence[int],
    settings: Settings,
) -> list[OutputPaths]:
    """Run the modules on the chosen preprocessed animals, and return those animals."""
    jobs = stored_jobs(opened(out), subject, session, settings.references)
    raise_any(process(jobs[0].animal.out, jobs, modules, settings))
    return [job.animal for job in jobs]
