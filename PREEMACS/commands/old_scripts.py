"""The folder of one animal as the 2021 scripts left it, kept beside today's results."""

import re
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from PREEMACS.commands.modules import raise_any, run_on_stored
from PREEMACS.edits.masks import EditableMask, apply_edits
from PREEMACS.errors import InputError
from PREEMACS.execution.locks import running
from PREEMACS.execution.settings import Execution
from PREEMACS.formats.freesurfer import conformed_grid
from PREEMACS.freesurfer.template_subject import provide_template_subject
from PREEMACS.image.volume import Volume
from PREEMACS.migration import migrate
from PREEMACS.outputs.aside import set_aside
from PREEMACS.outputs.folder import ResultFolder
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.record import CHANGED, Record, note
from PREEMACS.scans.corrections import Corrections
from PREEMACS.scans.masks import read_mask
from PREEMACS.system.files import checksum, copy_file, read_json, write_json
from PREEMACS.workflow.job import new_job
from PREEMACS.workflow.process import process
from PREEMACS.workflow.settings import Settings

NAMES = {
    "t1": "T1_conform.nii.gz",
    "t2": "T2_preproc.nii.gz",
    "mask": "brain_mask.nii.gz",
    "brain": "T1_brain.nii.gz",
}
RESULTS = "preemacs"
WRITTEN = "OldNames"  # the note with the checksums of these files, as we last left them
ADOPTED = "adopted"  # marks, among the checksums of what we wrote, a folder of the 2021 M1
OWNER = "preemacs.json"  # marks a FreeSurfer subject that M3 may replace


@dataclass(frozen=True)
class OldFolder:
    """`OUT/ID`, whose `preemacs` folder is an output folder like any other."""

    path: Path
    animal: OutputPaths

    @classmethod
    def named(cls, out: Path, name: str) -> "OldFolder":
        label = re.sub(r"[^A-Za-z0-9]", "", name.removeprefix("sub-"))
        if not label or name.startswith(".") or re.search(r"[/\\:]", name):
            raise InputError(f"{name!r} cannot name a folder in {out}: use letters, digits, - and _.")
        migrate(out / name / RESULTS)
        return cls(out / name, OutputPaths.named(out / name / RESULTS, label))

    def preprocess(self, t1: Path, t2: Path | None, corrections: Corrections, settings: Settings) -> None:
        """Do what M1 does."""
        if self._is_from_2021:
            raise InputError(f"{self.path} holds the results of the 2021 scripts: choose another -out_path.")
        self._keep_corrected_mask()
        job = new_job(self.animal, t1, t2, None, corrections)
        raise_any(process(self.animal.out, [job], (1,), settings))
        with running(self.animal):
            self._write("t1", self._conformed("t1"))
            self._write("t2", self._conformed("t2") if self.animal.path("t2").exists() else None)
            if self._file("mask").exists():  # or it would be stale
                self._write_mask()

    def draw_mask(self, execution: Execution) -> None:
        """Do what BM does."""
        self._adopt(execution)
        self._keep_corrected_mask()
        with running(self.animal):
            self._write_mask()

    def reconstruct(self, subjects_dir: Path, settings: Settings) -> Path:
        """Do what M3 does, and return the FreeSurfer subject."""
        subject = subjects_dir / self.path.name
        taken = [subject / part for part in ("mri", "surf", "label", "stats") if (subject / part).exists()]
        if taken and not (subject / OWNER).exists():
            raise InputError(
                f"{subject} holds results that M3 did not write: move it, or set another SUBJECTS_DIR."
            )
        self.draw_mask(settings.execution)
        run_on_stored(self.animal.out, None, None, (2, 3), settings)
        write_json(subject / OWNER, {"Results": str(self.animal.out)})
        with ResultFolder(self.animal.out, subject.resolve()).replacing() as draft:
            shutil.copytree(self.animal.freesurfer, draft, dirs_exist_ok=True)
        provide_template_subject(self.animal.out, subjects_dir)
        return subject

    @property
    def _is_from_2021(self) -> bool:
        return self._file("t1").exists() and (ADOPTED in self._written or not self.animal.out.exists())

    def _adopt(self, execution: Execution) -> None:
        """Go on from the files of the 2021 M1, which are left as they are."""
        if not self._file("t1").exists():
            raise InputError(f"{self.path} has no {NAMES['t1']}: run `preemacs M1` first.")
        if not self._is_from_2021:
            return
        earlier_mask = self.path / f"earlier_{NAMES['mask']}"
        if not self._written:
            if self._file("mask").exists():
                copy_file(self._file("mask"), earlier_mask)
            self._note({ADOPTED: self._file("t1"), "mask": self._file("mask")})
        t2, mask = (path if path.exists() else None for path in (self._file("t2"), earlier_mask))
        job = new_job(self.animal, self._file("t1"), t2, mask, Corrections())
        raise_any(process(self.animal.out, [job], (1,), Settings(execution)))

    def _keep_corrected_mask(self) -> None:
        """Take a correction of brain_mask.nii.gz, which users of the scripts make in place, as an edit."""
        path = self._file("mask")
        if not (path.exists() and self.animal.path("sidecar").exists()):
            return
        with running(self.animal):
            if checksum(path) != self._written.get("mask"):
                grid = Volume.load(self.animal.path("t1"))
                corrected = read_mask(path, grid.moved(np.linalg.inv(self._to_output())))
                apply_edits(self.animal)
                grid.like(corrected).save(EditableMask(self.animal, "mask").shown)
                apply_edits(self.animal)
                self._note({"mask": path})

    def _write_mask(self) -> None:
        apply_edits(self.animal)
        t1 = Volume.load(self._file("t1"))
        t1 = t1.like(t1.data.reshape(t1.shape))
        inside = (
            Volume.load(self.animal.path("mask")).resampled(t1.moved(self._to_output()), order=0).data > 0
        )
        self._write("mask", t1.like(inside))
        self._write("brain", t1.like(t1.data * inside))

    def _to_output(self) -> np.ndarray:
        """Return the matrix from T1_conform's mm to the output's, which differ if the 2021 M1 wrote it."""
        sidecar = read_json(self.animal.path("sidecar"))
        return np.array(sidecar["InputToOutput"]) if self._is_from_2021 else np.eye(4)

    def _conformed(self, key: str) -> Volume:
        image = Volume.load(self.animal.path(key))
        return image.resampled(conformed_grid(image), order=0)

    def _file(self, key: str) -> Path:
        return self.path / NAMES[key]

    @property
    def _written(self) -> dict[str, str | None]:
        return Record.of(self.animal).notes.get(WRITTEN, {})

    def _note(self, files: dict[str, Path]) -> None:
        now = {key: checksum(path) if path.exists() else None for key, path in files.items()}
        note(self.animal, WRITTEN, self._written | now)

    def _write(self, key: str, image: Volume | None) -> None:
        if (path := self._file(key)).exists() and checksum(path) != self._written.get(key):
            set_aside([path], self.animal.out, CHANGED)
        if image:
            image.save(path)
        else:
            path.unlink(missing_ok=True)
        self._note({key: path})
