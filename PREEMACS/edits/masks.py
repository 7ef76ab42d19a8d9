"""Users' corrections to the masks.

The `edits` folder holds them, `log` holds the automatic masks, and `anat` shows whichever is in use.
"""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from PREEMACS.edits.shown_copies import ShownCopy
from PREEMACS.errors import InputError
from PREEMACS.formats.integrity import is_broken
from PREEMACS.formats.sidecars import stem
from PREEMACS.image.file_types import EXTENSIONS
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.aside import set_aside
from PREEMACS.outputs.layout import EDITABLE, OutputPaths
from PREEMACS.outputs.record import CHANGED, Record
from PREEMACS.outputs.source import Source
from PREEMACS.preprocessing.brain_mask import PLAUSIBLE_SIZE
from PREEMACS.scans.damage_files import read_damage
from PREEMACS.scans.masks import Mask, read_mask
from PREEMACS.system.files import checksum, copy_file, read_json, read_json_or_nothing, write_json

USUAL_DICE = 0.8  # a correction agrees better than this with what it corrects
SENTENCES = {"mask": "The mask was edited."}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class EditableMask:
    """One of an animal's masks: the automatic one, the user's edit, and the copy of either in `anat`."""

    animal: OutputPaths
    key: str

    @property
    def shown(self) -> Path:
        return self.animal.path(self.key)

    @property
    def automatic(self) -> Path:
        return self.animal.automatic(self.key)

    @property
    def drawn_on(self) -> Path:
        """The automatic mask as it was when the edit was made, so that their difference is the user's."""
        return self.animal.edits / "drawn-on" / self.shown.name

    @property
    def placement(self) -> Path:
        """The file that records which scan the edit was drawn on, and how that scan was oriented."""
        return self.drawn_on.with_name(f"{self.key}.json")

    @property
    def copy(self) -> ShownCopy:
        return ShownCopy(self.animal, self.key, [self.automatic, *self.animal.edit_places(self.key)])

    @property
    def latest(self) -> Path:
        """The file that the next run will go by: a correction made in place, the edit, or the automatic."""
        if self._is_corrected_in_place(Record.of(self.animal)):
            return self.shown
        return self.animal.edit(self.key) or (self.automatic if self.automatic.exists() else self.shown)

    def read(self, path: Path, grid: Volume) -> np.ndarray:
        return read_damage(path, grid) if self.key == "damage" else read_mask(path, grid)

    def bring_up_to_date(self, read_again: bool) -> None:
        """Keep a correction that was made in place, and show the edit, or else the automatic mask."""
        record, key = Record.of(self.animal), self.animal.key
        self._check_coordinates(record)
        if is_corrected := self._is_corrected_in_place(record):
            self._keep_correction(record)
        edit = self.animal.edit(self.key)
        is_due = is_corrected or not self.copy.is_current(record) or (read_again and edit)
        if not (is_due and record.is_as_written(key(self.automatic))):
            return
        if not (self.animal.root or is_corrected or record.is_as_written(key(self.shown))):
            set_aside([self.shown], self.animal.out, CHANGED)
        with self.copy.replacing(SENTENCES.get(self.key, "") if edit else ""):
            if edit:
                self._show(edit)
            else:
                copy_file(self.automatic, self.shown)
        self._check_coordinates(record)

    def _is_corrected_in_place(self, record: Record) -> bool:
        is_changed = not self.animal.root and record.is_damaged(self.animal.key(self.shown))
        return is_changed and self.shown.exists() and not is_broken(self.shown)

    def _check_coordinates(self, record: Record) -> None:
        """Refuse an edit that was drawn on another scan, or before a correction such as --flip-lr."""
        edit, sidecar = self.animal.edit(self.key), self.animal.path("sidecar")
        if not (edit and edit.exists() and record.is_as_written(self.animal.key(sidecar))):
            return
        path, source = self.placement, Source.stored(record)
        now = {"Edit": checksum(edit), "InputToOutput": read_json(sidecar)["InputToOutput"]}
        now["FirstRun"] = source and source.first
        if (before := read_json_or_nothing(path)).get("Edit") != now["Edit"]:
            return write_json(path, now)
        if before.get("FirstRun") not in (None, now["FirstRun"]):
            fault = "on another first run"
        elif not np.allclose(before["InputToOutput"], now["InputToOutput"], atol=1e-3):
            fault = "before the scan was turned, mirrored or resized"
        else:
            return
        raise InputError(f"{edit} was drawn {fault}: move it away, and draw again.")

    def _keep_correction(self, record: Record) -> None:
        """Make the mask in `anat` the edit. If it only repeats what is in use, it is set aside."""
        edit, is_whole = self.animal.edit(self.key), record.is_as_written(self.animal.key(self.automatic))
        grid, used = Volume.load(self.automatic if is_whole else self.shown), edit or self.automatic
        corrected = self.read(self.shown, grid)
        if (edit or is_whole) and np.array_equal(corrected, self.read(used, grid)):
            if checksum(self.shown) != checksum(used):
                set_aside([self.shown], self.animal.out, "Saved with no voxel changed")
            return
        if edit and self.animal.key(edit) in record.changed_inputs(record.stages[self.copy.entry]):
            raise InputError(
                f"{self.shown} and {edit} were both changed: delete the one that you do not want."
            )
        set_aside([edit] if edit else [], self.animal.out, "Replaced by a newer edit")
        copy_file(self.shown, self.animal.edits / self.shown.name)

    def _show(self, edit: Path) -> None:
        grid = Volume.load(self.automatic)
        if self.key == "damage":  # its stage checks it, and it replaces the automatic labels whole
            log.info("Using your edit %s", edit)
            return grid.like(read_damage(edit, grid)).save(self.shown)
        corrected, automatic = read_mask(edit, grid), grid.data > 0
        before = self.drawn_on.exists() and Volume.load(self.drawn_on).resampled(grid, order=0).data > 0
        if self.key == "white_mask":  # the registration stage checks a brain mask
            _check_white_edit(edit, corrected, automatic, before)
        if not self.drawn_on.exists() or (corrected != automatic).sum() < (corrected != before).sum():
            copy_file(self.automatic, self.drawn_on)
        log.info("Using your edit %s", edit)
        grid.like(corrected).save(self.shown)


def _check_white_edit(
    edit: Path, mask: np.ndarray, automatic: np.ndarray, drawn_on: np.ndarray | bool
) -> None:
    if not PLAUSIBLE_SIZE[0] < (size := mask.sum() / automatic.sum()) < PLAUSIBLE_SIZE[1]:
        raise InputError(
            f"{edit} holds {size:.0%} of the automatic mask's volume: "
            "save the whole corrected mask, or delete it to go back to the automatic one."
        )
    if max(2 * np.sum(mask & one) / (mask.sum() + np.sum(one)) for one in (automatic, drawn_on)) < USUAL_DICE:
        raise InputError(
            f"{edit} is too far from the automatic mask to be a correction of it: "
            "draw it on this animal's own, or delete it."
        )
    for warning in Mask.read(edit).warnings:
        log.warning(warning)


def apply_edits(animal: OutputPaths, read_again: bool = False) -> None:
    """Show each edit in the place of its mask. With `read_again`, also one that has not changed."""
    for key in EDITABLE:
        EditableMask(animal, key).bring_up_to_date(read_again)


def check_for_unused_edits(animal: OutputPaths) -> None:
    """Refuse a misnamed or misplaced image if it is the animal's only edit. Warn of other unused files."""
    folders = {animal.edits, animal.out / animal.entities[0] / animal.edits.name}
    found = [path for folder in folders for path in folder.glob("[!.]*") if not path.is_dir()]
    found += [
        path for key in EDITABLE for path in animal.anat.glob(animal.path(key).name.replace(".nii.gz", "*"))
    ]
    used = [path for key in EDITABLE for path in (animal.edit(key), animal.path(key))]
    used += [animal.lesion_mask, *animal.paths("damage_names", "damage_sidecar")]
    names = " or ".join(animal.path(key).name for key in EDITABLE)
    has_edit = animal.lesion_mask.exists() or any(map(animal.edit, EDITABLE))
    stems = {stem(animal.path(key)) for key in EDITABLE}
    for path in sorted(set(found) - set(used)):
        fault = f"{path} is not used: an edit belongs in {animal.edits}, named {names}."
        is_image = path.name.lower().endswith(EXTENSIONS)
        if is_image and not has_edit and (path.parent == animal.edits or stem(path) in stems):
            raise InputError(f"{fault} If it is no edit, move it away.")
        log.warning(fault)
