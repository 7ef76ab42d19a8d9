"""Which aseg `anat` shows: the one redrawn from the surfaces while they stand, or else the tissue model's.

Each of the two belongs to one stage and lies in `log`, so surfaces can come and go and redo no labels.
"""

from pathlib import Path

from PREEMACS.engine.ledger import Ledger
from PREEMACS.io.files import copy_file
from PREEMACS.io.layout import OutputPaths


def show_aseg(animal: OutputPaths) -> None:
    """Copy the aseg that applies to `anat`, unless it is the one that was put there last."""
    source = animal.bounded_aseg if animal.bounded_aseg.exists() else animal.presurf_aseg
    if animal.presurf_aseg.exists() and _ledger(animal).is_changed("Source", source):
        shown = animal.path("aseg")
        _ledger(animal).make_way(shown, animal.log / "changed" / shown.name)
        copy_file(source, shown)
        _note(animal, source)


def note_new_aseg(animal: OutputPaths, written: list[Path]) -> None:
    """Note that the tissue model's aseg is shown, if a stage has just written it."""
    if animal.presurf_aseg in written:
        _note(animal, animal.presurf_aseg)


def _note(animal: OutputPaths, source: Path) -> None:
    _ledger(animal).note({"Source": source, animal.path("aseg").name: source})


def _ledger(animal: OutputPaths) -> Ledger:
    return Ledger(animal.log / "shown_aseg.json")
