"""Making an animal's job, and starting it. Little but headers is read, so a refusal comes at once."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.execution.stage import Stage
from PREEMACS.outputs.aside import set_aside
from PREEMACS.outputs.dataset import check_format, find_animals, is_preprocessed
from PREEMACS.outputs.draft import Draft
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.pages import mark_page
from PREEMACS.outputs.record import CHANGED, Record
from PREEMACS.outputs.source import FIRST_STAGE
from PREEMACS.outputs.state import FROM_SCANS
from PREEMACS.scans.corrections import Corrections
from PREEMACS.stages.job import Job
from PREEMACS.stages.models import model_digest
from PREEMACS.system.files import check_writable
from PREEMACS.system.paths import PathLike, Paths, label_list, path_list
from PREEMACS.workflow.references import References


class PipelineJob(Job):
    """A job with the stages that it passes through, which makes it a task that `execution` can run."""

    # The imports below are too slow for --help.

    def stages(self, as_last_run: bool = False) -> dict[str, Stage]:
        from PREEMACS.workflow.pipeline import stages_of

        # Stored results are judged by the engine that made them, so the other's failure removes nothing.
        return stages_of(replace(self, engine=None) if as_last_run else self)

    def start(self) -> None:
        from PREEMACS.edits.lesion_masks import keep_dataset_mask, keep_lesion_mask, noted_placement
        from PREEMACS.edits.masks import apply_edits, check_for_unused_edits

        self.check_nothing_is_lost()  # again, now that no other command can change that
        is_recorded, draft = FIRST_STAGE in Record.of(self.animal).stages, Draft(self.animal)
        if not (is_recorded or self.source or self.sessions) and is_preprocessed(self.animal):
            raise InputError(f"{self.animal.record_path} is lost or damaged. {FROM_SCANS}")
        draft.resume(self.purpose)
        check_for_unused_edits(self.animal)
        apply_edits(self.animal, read_again=self.redo)
        if not is_recorded and self.source:  # it may be that of an animal that had this name
            set_aside([self.animal.freesurfer], self.animal.out, CHANGED)
        if self.has_new_first_run and self.replaces and not draft.has_own_edits:
            draft.discard()
            draft.open(self.purpose, with_own_edits=True)
        elif self.has_new_first_run and not draft.exists:
            if self.animal.lesion_mask.exists():
                noted_placement(self.animal)  # on the earlier run, which it was given with
            draft.open(self.purpose)
        animal, scans = self.animal.draft if draft.has_own_edits else self.animal, self.t1 or self.t2
        # Several masks cannot be used, and are no fault if the command brings its own.
        if self.dataset_masks and not (self.lesion_mask and self.dataset_masks[1:]):
            keep_dataset_mask(animal, self.dataset_masks, scans)
        if self.lesion_mask:
            keep_lesion_mask(animal, self.lesion_mask, scans)
        mark_page(self.animal)  # now, since the command may be killed

    def take_in_edits(self) -> None:
        from PREEMACS.edits.masks import apply_edits
        from PREEMACS.edits.moving import move_edits
        from PREEMACS.edits.shown_copies import show_aseg

        apply_edits(self.animal)
        if (draft := Draft(self.animal)).exists:
            move_edits(draft)
            apply_edits(self.animal.draft)
            show_aseg(self.animal.draft)


def new_job(
    animal: OutputPaths, t1: Paths | None, t2: Paths | None, mask: PathLike | None, corrections: Corrections
) -> PipelineJob:
    """Choose and check the scans of an animal that starts at Module 1."""
    from PREEMACS.scans.reading import checked_voxels
    from PREEMACS.scans.repeats import check_one_animal
    from PREEMACS.scans.scan_files import images_in, runs_in, scan_files

    check_format(animal.out)
    check_writable(animal.anat)
    runs = {"T1w": runs_in(path_list(t1), "t1w"), "T2w": runs_in(path_list(t2), "t2w")}
    masks = [file.absolute() for path in path_list(mask) for file in scan_files(images_in(path) or [path])]
    if not (runs["T1w"].files or runs["T2w"].files):
        raise InputError("No scan was given: pass at least one file or folder to --t1 or --t2.")
    if len(masks) > 1:
        raise InputError(f"{mask} holds {len(masks)} images: pass the one mask file.")
    check_one_animal(scans := [*runs["T1w"].files, *runs["T2w"].files])
    files = [*scans, *masks]
    for path in files:
        if path.resolve().parent == animal.anat and path.name in (own.name for own in animal.all_paths()):
            raise InputError(
                f"{path} is a result that this run would replace: copy it elsewhere, and pass the copy."
            )
    # One folder may be given for both, so each note names its role.
    notes = tuple(f"{role} input: {note}" for role in runs for note in runs[role].left_out)
    own_mask, voxels = next(iter(masks), None), sum(map(checked_voxels, files))
    offered = (*runs["T1w"].offered, *runs["T2w"].offered)
    return PipelineJob(
        animal, runs["T1w"].files, runs["T2w"].files, own_mask, corrections, voxels, notes, offered
    )


def with_lesion_mask(jobs: Sequence[PipelineJob], path: PathLike | None) -> list[PipelineJob]:
    """Give a lesion mask to the job, of which there must then be only one."""
    if path is None:
        return list(jobs)
    from PREEMACS.scans.damage_files import read_outline

    if len(jobs) > 1:
        raise InputError(
            f"{path} can outline the lesion in one scan only, and {len(jobs)} were chosen: "
            "name it with --subject, and with --session if it has one."
        )
    read_outline(Path(path))
    return [replace(job, lesion_mask=Path(path).absolute()) for job in jobs]


def stored_jobs(
    out: PathLike, subject: str | Sequence[str] | None, session: str | None, references: References
) -> list[PipelineJob]:
    """Find the animals for Modules 2 and 3. These draw no mask, so a named model must be Module 1's."""
    found = find_animals(Path(out), label_list(subject), session)
    wanted = references.mask_model and model_digest(references.mask_model_files)
    for animal in found:
        check_writable(animal.anat)
        drawn = Record.of(animal).stages.get(FIRST_STAGE)
        if wanted and drawn and drawn.settings.get("MaskModel") != wanted:
            raise InputError(
                f"The mask of {animal.name} was not drawn by {references.mask_model}: "
                "run `preemacs preprocess` with that --mask-model first."
            )
    return [PipelineJob(animal) for animal in found]
