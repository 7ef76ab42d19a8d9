"""What each command of `preemacs train` does and prints."""

from pathlib import Path
from typing import Any

from PREEMACS.errors import InputError
from PREEMACS.migration import migrate
from PREEMACS.system.threads import available_cores
from PREEMACS.training.common.run import TrainingRun


def _run(out: Path, work_dir: Path, seed: int, nprocs: int | None) -> TrainingRun:
    return TrainingRun(out, work_dir, seed, nprocs or available_cores())


def train_mask(data: Path, steps: int, minutes: int, architecture: str, init: str, **run: Any) -> None:
    from PREEMACS.training.mask import command

    command.train_mask(data, steps, minutes, architecture, init, _run(**run))
    print(f"Model: {run['out']} (pass it to --mask-model)")


def train_boundaries(data: Path, steps: int, rounds: list[int] | None, **run: Any) -> None:
    from PREEMACS.training.boundaries import command

    command.train_boundaries(data, steps, rounds, _run(**run))


def train_damage(data: Path, steps: int, **run: Any) -> None:
    from PREEMACS.training.damage import command

    command.train_damage(data, steps, _run(**run))


def train_errors(data: Path, **run: Any) -> None:
    from PREEMACS.training.errors import command

    command.train_errors(data, _run(**run))


def train_template(data: Path, **run: Any) -> None:
    from PREEMACS.training.template import command

    migrate(data)
    command.train_template(data, _run(**run))
    print(f"Template: {run['out']} (pass it to --template)")


def train_spaces(data: Path, spaces_dir: Path, **run: Any) -> None:
    from PREEMACS.training.spaces import command

    command.train_spaces(data, spaces_dir, _run(**run))


def train_gate(data: Path | None, ratings: Path | None, brains: list[str], cases: int, **run: Any) -> None:
    from PREEMACS.training.gate import command

    if ratings:
        migrate(data or ratings.parent)
        scores = command.train_on_ratings(ratings, data, run["out"])
    elif data:
        scores = command.train_gate(data, brains, cases, _run(**run))
    else:
        raise InputError("There is nothing to learn from: give a folder of brains, or --ratings FILE.")
    print(f"Balanced accuracy on animals left out: {scores['BalancedAccuracy']:.2f} (chance is 0.33)")
    print(f"Model: {run['out']} (pass it to --gate-model)")
