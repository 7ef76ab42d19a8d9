"""The public function of `preemacs train`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from PREEMACS.api.meanings import CORES, explained_with
from PREEMACS.execution.scratch import scratch_in
from PREEMACS.system.paths import PathLike, label_list, optional_path
from PREEMACS.system.threads import (
    available_cores,
    checked_cores,
    default_threads,
    limited_threads,
)
from PREEMACS.training.common.run import TrainingRun


@explained_with(
    what="What to build: mask, boundaries, damage, template, spaces, errors or gate.",
    data="A folder per brain, NMT v2 among them. For a template or ratings, an output folder serves too.",
    out="The folder to write the result to.",
    work_dir="What a rerun resumes from. The default is preemacs-training.",
    nprocs=CORES,
    steps="By default 2400 for a mask (200 on your own scans), 9500 for boundaries and 10000 for damage.",
    minutes="For a mask: the time for each network, in place of steps.",
    init="For a mask: start from `shipped` or a model's folder. The data may then be your own scans.",
    architecture="For a mask: the kind of network. The default is that of the shipped one.",
    rounds="For boundaries: train from random weights, with these steps in each round.",
    spaces_dir="For spaces: a clone of RheMAP-Surf.",
    ratings="For a gate: a table of participant_id and minimal, medium, large, 0 to 48 or a viewer's rating.",
    cases="For a gate: how many degraded scans to learn from. The default is 150.",
    brains="For a gate: the folders of the data to use. The default is all.",
)
def train(
    what: str,
    data: PathLike | None,
    out: PathLike,
    *,
    work_dir: PathLike = "preemacs-training",
    seed: int = 0,
    nprocs: int | None = None,
    steps: int | None = None,
    minutes: int | None = None,
    init: PathLike | None = None,
    architecture: str | None = None,
    rounds: Sequence[int] | None = None,
    spaces_dir: PathLike | None = None,
    ratings: PathLike | None = None,
    cases: int | None = None,
    brains: str | Sequence[str] | None = None,
) -> dict[str, Any] | None:
    """Build one of the models or templates that the product ships. A gate returns its held-out scores."""
    from PREEMACS.commands.train import Choices, build  # which imports only what it builds

    choices = Choices(
        steps,
        minutes,
        str(init) if init else None,
        architecture,
        list(rounds or []),
        optional_path(spaces_dir),
        optional_path(ratings),
        cases,
        label_list(brains),
    )
    threads = checked_cores(nprocs)
    with limited_threads(threads or default_threads()), scratch_in(Path(work_dir)):
        run = TrainingRun(Path(out), Path(work_dir), seed, threads or available_cores())
        return build(what, optional_path(data), choices, run)
