"""Users' corrections to the masks.

The `edits` folder holds them, `log` holds the automatic masks, and `anat` shows whichever is in use.
"""

import logging
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np

from PREEMACS.engine.ledger import Ledger
from PREEMACS.errors import InputError
from PREEMACS.io.damage_files import read_damage
from PREEMACS.io.files import checksum, copy_file, read_json, write_json
from PREEMACS.io.layout import EDITABLE, AveragePaths, OutputPaths
from PREEMACS.io.masks import Mask, read_mask
from PREEMACS.io.volume import Volume
from PREEMACS.preprocessing.brain_mask import PLAUSIBLE_SIZE

USUAL_DICE = 0.8  # a correction agrees better than this with what it corrects

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class EditableMask:
    animal: OutputPaths
    key: str

    @property
    def shown(self) -> Path:
        return self.animal.path(self.key)

    @property
    def automatic(self) -> Path:
        return self.animal.log / f"automatic_{self.key}.nii.gz"

    @property
    def drawn_on(self) -> Path:
        """The automatic mask as it was when the edit was made, so that their difference is the user's."""
        return self.animal.edits / "drawn-on" / self.shown.name

    @property
    def _ledger(self) -> Ledger:
        return Ledger(self.animal.log / f"shown_{self.key}.json")

    @property
    def latest(self) -> Path:
        """The file that the next run will go by: a correction made in place, the edit, or what is shown."""
        is_corrected = self._ledger.is_changed("Shown", self.shown) and self.shown.exists()
        return self.shown if is_corrected else self.animal.edit(self.key) or self.shown

    def read(self, path: Path, grid: Volume) -> np.ndarray:
        return read_damage(path, grid) if self.key == "damage" else read_mask(path, grid)

    def note_automatic(self) -> None:
        """Take the shown mask for the automatic one, as when a stage has just written it."""
        copy_file(self.shown, self.automatic)
        self._ledger.note({"Shown": self.shown, "Edit": None})

    def bring_up_to_date(self, read_again: bool) -> None:
        """Keep a correction that was made in place, and show the edit, or else the automatic mask."""
        self._check_coordinates()
        # An average gets its damage from its sessions, along with its brain mask.
        is_averaged = self.key == "damage" and isinstance(self.animal, AveragePaths)
        if not (self.animal.log / f"{EDITABLE['mask' if is_averaged else self.key]}.json").exists():
            return
        if not (self._ledger.entries and self.automatic.exists()):
            if not self.shown.exists():
                return
            # With its record lost, nothing tells whether the mask has been corrected.
            copy_file(self.shown, kept := _place_for_earlier(self.shown, self.animal))
            log.warning("A copy of %s is kept as %s, in case you corrected it.", self.shown.name, kept)
            self.note_automatic()
        shown_changed = self._ledger.is_changed("Shown", self.shown)
        edit_changed = self._ledger.is_changed("Edit", self.animal.edit(self.key))
        if not (shown_changed or edit_changed or (read_again and self.animal.edit(self.key))):
            return
        if shown_changed and self.shown.exists():
            self._keep_correction(edit_changed)
        if edit := self.animal.edit(self.key):
            self._show(edit)
        else:
            copy_file(self.automatic, self.shown)
        self._ledger.note({"Shown": self.shown, "Edit": edit})
        self._check_coordinates()

    def _check_coordinates(self) -> None:
        """Refuse an edit once a header correction, such as --flip-lr, has moved the scan from under it."""
        edit, sidecar = self.animal.edit(self.key), self.animal.path("sidecar")
        if not (edit and edit.exists() and sidecar.exists()):
            return
        path = self.drawn_on.with_name(f"{self.key}.json")
        now = {"Edit": checksum(edit), "InputToOutput": read_json(sidecar)["InputToOutput"]}
        if not path.exists() or (before := read_json(path))["Edit"] != now["Edit"]:
            write_json(path, now)
        elif not np.allclose(before["InputToOutput"], now["InputToOutput"], atol=1e-3):
            raise InputError(
                f"{edit} was drawn before the scan was turned, mirrored or resized: "
                "move it away, and draw again."
            )

    def _keep_correction(self, edit_changed: bool) -> None:
        grid, edit = Volume.load(self.automatic), self.animal.edit(self.key)
        if np.array_equal(self.read(self.shown, grid), self.read(edit or self.automatic, grid)):
            return
        if edit and edit_changed:
            raise InputError(
                f"{self.shown} and {edit} were both changed: delete the one that you do not want."
            )
        if edit:
            set_aside(edit, self.animal)
        copy_file(self.shown, self.animal.edits / self.shown.name)

    def _show(self, edit: Path) -> None:
        grid = Volume.load(self.automatic)
        if self.key == "damage":  # its stage checks it, and it replaces the automatic labels whole
            log.info("Using your edit %s", edit)
            return grid.like(read_damage(edit, grid)).save(self.shown)
        corrected, automatic = read_mask(edit, grid), grid.data > 0
        if self.key == "white_mask":  # the registration stage checks a brain mask
            _check_white_edit(edit, corrected.sum() / automatic.sum())
        before = self.drawn_on.exists() and Volume.load(self.drawn_on).resampled(grid, order=0).data > 0
        if not self.drawn_on.exists() or (corrected != automatic).sum() < (corrected != before).sum():
            copy_file(self.automatic, self.drawn_on)
        log.info("Using your edit %s", edit)
        if 2 * (corrected & automatic).sum() < USUAL_DICE * (corrected.sum() + automatic.sum()):
            log.warning("%s is far from the automatic mask: check that it was drawn on this scan.", edit)
        grid.like(corrected).save(self.shown)


def set_aside(edit: Path, animal: OutputPaths) -> Path:
    """Move an edit to the folder of earlier ones, and return its new path."""
    return edit.rename(_place_for_earlier(edit, animal))


def _place_for_earlier(path: Path, animal: OutputPaths) -> Path:
    folder = animal.edits / "earlier"
    folder.mkdir(parents=True, exist_ok=True)
    return next(place for n in count(1) if not (place := folder / f"{n}_{path.name}").exists())


def _check_white_edit(edit: Path, size: float) -> None:
    if not PLAUSIBLE_SIZE[0] < size < PLAUSIBLE_SIZE[1]:
        raise InputError(
            f"{edit} holds {size:.0%} of the automatic mask's volume: "
            "save the whole corrected mask, or delete it to go back to the automatic one."
        )
    for warning in Mask.read(edit).warnings:
        log.warning(warning)


def apply_edits(animal: OutputPaths, read_again: bool = False) -> None:
    """Show each edit in the place of its mask. With `read_again`, also one that has not changed."""
    for key in EDITABLE:
        EditableMask(animal, key).bring_up_to_date(read_again)


def note_automatic_masks(animal: OutputPaths, written: list[Path]) -> None:
    for key in (key for key in EDITABLE if animal.path(key) in written):
        EditableMask(animal, key).note_automatic()


def warn_of_unused_edits(animal: OutputPaths) -> None:
    folders = {animal.edits, animal.out / animal.entities[0] / animal.edits.name}
    found = [path for folder in folders for path in folder.glob("[!.]*") if not path.is_dir()]
    found += [
        path for key in EDITABLE for path in animal.anat.glob(animal.path(key).name.replace(".nii.gz", "*"))
    ]
    used = [path for key in EDITABLE for path in (animal.edit(key), animal.path(key))]
    used += [animal.lesion_mask, *animal.paths("damage_names", "damage_sidecar")]
    names = " or ".join(animal.path(key).name for key in EDITABLE)
    for path in sorted(set(found) - set(used)):
        log.warning("%s is not used: an edit belongs in %s, named %s.", path, animal.edits, names)
