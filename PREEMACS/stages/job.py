"""What a command asks for one animal, as its stages see it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from PREEMACS.errors import InputError
from PREEMACS.execution.stage import Stage
from PREEMACS.outputs.layout import EDITABLE, OutputPaths
from PREEMACS.outputs.record import Record
from PREEMACS.outputs.roll import first_run
from PREEMACS.outputs.source import Source
from PREEMACS.scans.corrections import Corrections


@dataclass(frozen=True)
class Job(ABC):
    """One animal's inputs and options, Paths are absolute."""

    animal: OutputPaths
    t1: tuple[Path, ...] = ()
    t2: tuple[Path, ...] = ()
    mask: Path | None = None
    corrections: Corrections = field(default_factory=Corrections)
    voxels: int = 0  # in all its scans
    left_out: tuple[str, ...] = ()  # a warning on each scan that was given or found, and is not used
    offered: tuple[Path, ...] = ()  # all the scans that `t1` and `t2` were chosen from
    source: Source | None = field(default=None, compare=False)  # of the scans, once they are settled
    sessions: tuple[OutputPaths, ...] = ()  # if `animal` is their average
    lesion_mask: Path | None = None
    dataset_masks: tuple[Path, ...] = ()  # the lesion masks that a BIDS dataset has for it
    ignore_gate: bool = False
    redo: bool = False
    replaces: bool = False  # a finished animal's scans or corrections
    waits: bool = False
    # Each of these is None unless the command names one.
    engine: str | None = None
    mask_model: Path | None = None
    gate_model: Path | None = None

    @property
    def folder(self) -> OutputPaths:
        return self.animal

    @property
    def latest(self) -> Self:
        return replace(self, animal=self.animal.latest, sessions=tuple(one.latest for one in self.sessions))

    @property
    def purpose(self) -> dict[str, Any]:
        is_new = self.source and not self.source.is_like(Source.stored(Record.of(self.animal.finished)))
        scans = [self.source.scans, self.source.corrections] if self.source and is_new else None
        models = [model and str(model) for model in (self.mask_model, self.gate_model)]
        return {"Scans": scans, "Redo": self.redo, "Engine": self.engine, "Models": models}

    @property
    def is_t2_only(self) -> bool:
        """Whether the animal has no T1w: among the given scans, or else among the stored ones."""
        if self.t1 or self.t2:
            return not self.t1
        return (self.sessions[0] if self.sessions else self.animal).is_t2_only

    @property
    def has_edits(self) -> bool:
        """Whether the user has drawn on the animal, even if no command has yet taken that in."""
        animal, record = self.animal, Record.of(self.animal)
        in_place = (path for path in animal.paths(*EDITABLE) if record.is_damaged(animal.key(path)))
        places = (
            *(path for key in EDITABLE for path in animal.edit_places(key)),
            animal.lesion_mask,
            *in_place,
        )
        return any(map(Path.exists, places))

    @property
    def has_new_first_run(self) -> bool:
        return self.source is not None and first_run(self.animal) not in (None, self.source.first)

    def check_nothing_is_lost(self) -> None:
        """Refuse to drop or replace what a finished animal was made from, unless that is asked for."""
        if self.replaces or not self.source:
            return
        losses = [*stored.losses(self.source)] if (stored := Source.stored(Record.of(self.animal))) else []
        if not stored and self.has_new_first_run:
            losses = ["give it another first run"]
        if losses:
            raise InputError(
                f"{self.animal.out} already has {self.animal.name}, and this run would "
                f"{', and '.join(losses)}: check its label and give what it had, "
                "or add --replace to set the earlier results aside."
            )

    # The workflow supplies the rest of a task, since it knows the order of the stages and they do not.

    @abstractmethod
    def stages(self, as_last_run: bool = False) -> dict[str, Stage]: ...
    @abstractmethod
    def start(self) -> None: ...
    @abstractmethod
    def take_in_edits(self) -> None: ...
