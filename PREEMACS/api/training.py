"""The public functions of `preemacs train`. Each imports its slow libraries only when it is called."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from PREEMACS.api.meanings import explained_with
from PREEMACS.errors import InputError
from PREEMACS.execution.scratch import scratch_in
from PREEMACS.migration import migrate
from PREEMACS.networks.architectures import ARCHITECTURES
from PREEMACS.system.paths import PathLike, label_list, optional_path
from PREEMACS.system.threads import available_cores, default_threads, limited_threads
from PREEMACS.training.common.run import TrainingRun

WORK_DIR = "preemacs-training"
MEANINGS = {
    "data": "A folder per brain, NMT v2 among them.",
    "out": "The folder to write the result to.",
    "work_dir": f"What a rerun resumes from. The default is {WORK_DIR}.",
    "nprocs": "The cores to use. The default is all.",
}


@explained_with(
    **MEANINGS,
    init="Start from `shipped` or from a model's folder. The data may then be your own scans.",
    architecture=f"One of {', '.join(ARCHITECTURES)}. The default is the first.",
    steps="The steps for each network: by default 2400, or 200 on your own scans.",
    minutes="The time for each network, in place of a number of steps.",
)
def train_mask(
    data: PathLike,
    out: PathLike,
    *,
    init: PathLike | None = None,
    architecture: str | None = None,
    steps: int | None = None,
    minutes: int | None = None,
    work_dir: PathLike = WORK_DIR,
    seed: int = 0,
    nprocs: int | None = None,
) -> None:
    """Train the skull-stripping networks, or adapt them to your own scans."""
    if architecture not in (None, *ARCHITECTURES):
        raise InputError(
            f"There is no architecture {architecture!r}: choose from {', '.join(ARCHITECTURES)}."
        )
    if steps is not None and minutes is not None:
        raise InputError("steps and minutes both say how long to train: give one of them.")
    with _training(out, work_dir, seed, nprocs, steps=steps, minutes=minutes) as run:
        from PREEMACS.training.mask import command

        command.train_mask(Path(data), steps, minutes, architecture, str(init) if init else None, run)


@explained_with(
    **MEANINGS,
    steps="The steps that refine the installed weights. The default is 9500.",
    rounds="Train from random weights instead, with these steps in each round.",
)
def train_boundaries(
    data: PathLike,
    out: PathLike,
    *,
    steps: int = 9500,
    rounds: Sequence[int] | None = None,
    work_dir: PathLike = WORK_DIR,
    seed: int = 0,
    nprocs: int | None = None,
) -> None:
    """Train the network that finds the white and pial boundaries."""
    with _training(out, work_dir, seed, nprocs, steps=steps, rounds=min(rounds or [1])) as run:
        from PREEMACS.training.boundaries import command

        command.train_boundaries(Path(data), steps, list(rounds) if rounds else None, run)


@explained_with(**MEANINGS, steps="The steps of training. The default is 10000.")
def train_damage(
    data: PathLike,
    out: PathLike,
    *,
    steps: int = 10000,
    work_dir: PathLike = WORK_DIR,
    seed: int = 0,
    nprocs: int | None = None,
) -> None:
    """Train the network that finds lesions and signal voids."""
    with _training(out, work_dir, seed, nprocs, steps=steps) as run:
        from PREEMACS.training.damage import command

        command.train_damage(Path(data), steps, run)


@explained_with(**MEANINGS | {"data": "An output folder, or a folder per brain with NMT v2 among them."})
def train_template(
    data: PathLike, out: PathLike, *, work_dir: PathLike = WORK_DIR, seed: int = 0, nprocs: int | None = None
) -> None:
    """Build the volume and surface templates, from public brains or from your own animals."""
    with _training(out, work_dir, seed, nprocs) as run:
        from PREEMACS.training.template import command

        migrate(Path(data))
        command.train_template(Path(data), run)


@explained_with(**MEANINGS, spaces_dir="A clone of RheMAP-Surf, which holds the standard meshes.")
def train_spaces(
    data: PathLike,
    out: PathLike,
    *,
    spaces_dir: PathLike,
    work_dir: PathLike = WORK_DIR,
    seed: int = 0,
    nprocs: int | None = None,
) -> None:
    """Register the template to Yerkes19 and NMT."""
    with _training(out, work_dir, seed, nprocs) as run:
        from PREEMACS.training.spaces import command

        command.train_spaces(Path(data), Path(spaces_dir), run)


@explained_with(**MEANINGS)
def train_errors(
    data: PathLike, out: PathLike, *, work_dir: PathLike = WORK_DIR, seed: int = 0, nprocs: int | None = None
) -> None:
    """Calibrate the error bars of thickness."""
    with _training(out, work_dir, seed, nprocs) as run:
        from PREEMACS.training.errors import command

        command.train_errors(Path(data), run)


@explained_with(
    **MEANINGS
    | {
        "data": "A folder per brain, or the output folder of rated animals.",
        "out": "The folder to write the gate to. The default is preemacs-gate.",
    },
    ratings="A table of participant_id and rating: minimal, medium, large, 0 to 48, or the viewer's words.",
    cases="How many degraded scans to learn from. The default is 150.",
    brains="The folders of the data to use. The default is all.",
)
def train_gate(
    data: PathLike | None = None,
    out: PathLike = "preemacs-gate",
    *,
    ratings: PathLike | None = None,
    cases: int = 150,
    brains: str | Sequence[str] | None = None,
    work_dir: PathLike = WORK_DIR,
    seed: int = 0,
    nprocs: int | None = None,
) -> dict[str, Any]:
    """Train the quality gate on degraded scans or your ratings. Return its scores on animals left out."""
    with _training(out, work_dir, seed, nprocs, cases=cases) as run:
        from PREEMACS.training.gate import command

        if ratings:
            migrate(Path(data or Path(ratings).parent))
            return command.train_on_ratings(Path(ratings), optional_path(data), run.out)
        if not data:
            raise InputError("There is nothing to learn from: give a folder of brains, or --ratings FILE.")
        return command.train_gate(Path(data), label_list(brains), cases, run)


@contextmanager
def _training(
    out: PathLike, work_dir: PathLike, seed: int, nprocs: int | None, **counts: int | None
) -> Iterator[TrainingRun]:
    """Check that `nprocs` and the other counts are positive, and set this process up for training."""
    for name, count in {"nprocs": nprocs, **counts}.items():
        if count is not None and count < 1:
            raise InputError(f"{name} is {count}: give 1 or more.")
    with limited_threads(nprocs or default_threads()), scratch_in(Path(work_dir)):
        yield TrainingRun(Path(out), Path(work_dir), seed, nprocs or available_cores())
