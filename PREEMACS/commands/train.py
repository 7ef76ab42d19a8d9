"""`preemacs train`: checking what is asked, and calling its builder. Each builder is a slow import."""

from dataclasses import asdict, dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from PREEMACS.errors import InputError
from PREEMACS.migration import migrate
from PREEMACS.networks.architectures import ARCHITECTURES
from PREEMACS.training.common.run import TrainingRun

APPLICABLE = {
    "mask": {"steps", "minutes", "init", "architecture"},
    "boundaries": {"steps", "rounds"},
    "damage": {"steps"},
    "template": set(),
    "spaces": {"spaces_dir"},
    "errors": set(),
    "gate": {"ratings", "cases", "brains"},
}
BOUNDARY_STEPS, DAMAGE_STEPS, GATE_CASES = 9500, 10000, 150


@dataclass(frozen=True)
class Choices:
    """The arguments of `PREEMACS.train` that only some builders take."""

    steps: int | None
    minutes: int | None
    init: str | None
    architecture: str | None
    rounds: list[int]
    spaces_dir: Path | None
    ratings: Path | None
    cases: int | None
    brains: list[str]

    def check(self, what: str) -> None:
        if what not in APPLICABLE:
            raise InputError(f"There is no {what!r} to train: choose from {', '.join(APPLICABLE)}.")
        if unused := {name for name, value in asdict(self).items() if value} - APPLICABLE[what]:
            raise InputError(f"{min(unused)} has no part in training the {what}: leave it out.")
        if any(
            count is not None and count < 1 for count in (self.steps, self.minutes, self.cases, *self.rounds)
        ):
            raise InputError(
                "steps, minutes, rounds and cases cannot be under 1: give more, or leave them out."
            )
        if self.steps and (self.minutes or self.rounds):
            raise InputError("steps says how long to train, and so do minutes and rounds: give only one.")
        if self.architecture not in (None, *ARCHITECTURES):
            raise InputError(
                f"There is no {self.architecture!r} network: choose from {', '.join(ARCHITECTURES)}."
            )


def build(what: str, data: Path | None, choices: Choices, run: TrainingRun) -> dict[str, Any] | None:
    choices.check(what)
    if not (data or choices.ratings):
        raise InputError("There is nothing to learn from: give a folder of brains, or --ratings FILE.")
    if what == "spaces" and not choices.spaces_dir:
        raise InputError("The spaces need the standard meshes: give a clone of RheMAP-Surf as spaces_dir.")
    builder = import_module(f"PREEMACS.training.{what}.command")
    if choices.ratings:
        migrate(data or choices.ratings.parent)
        return builder.train_on_ratings(choices.ratings, data, run.out)
    assert data
    match what:
        case "mask":
            builder.train_mask(data, choices.steps, choices.minutes, choices.architecture, choices.init, run)
        case "boundaries":
            builder.train_boundaries(data, choices.steps or BOUNDARY_STEPS, choices.rounds or None, run)
        case "damage":
            builder.train_damage(data, choices.steps or DAMAGE_STEPS, run)
        case "template":
            migrate(data)
            builder.train_template(data, run)
        case "spaces":
            builder.train_spaces(data, choices.spaces_dir, run)
        case "errors":
            builder.train_errors(data, run)
        case "gate":
            return builder.train_gate(data, choices.brains, choices.cases or GATE_CASES, run)
    return None
