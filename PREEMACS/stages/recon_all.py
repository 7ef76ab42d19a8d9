"""The surfaces and spheres, by the patched recon-all."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from PREEMACS.anatomy.damage import beyond_rim_mm
from PREEMACS.anatomy.graft import grafted
from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.anatomy.template import Template
from PREEMACS.execution.stage import Needs, Stage
from PREEMACS.formats.gifti import write_mesh, write_values
from PREEMACS.freesurfer.driver import carry_out
from PREEMACS.freesurfer.importing import import_hemisphere
from PREEMACS.freesurfer.installation import stamp_path
from PREEMACS.freesurfer.own_steps import OwnSteps
from PREEMACS.freesurfer.steps import patch_files, plan, shipped_tiff
from PREEMACS.freesurfer.white_matter import MIN_WHITE
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.folder import ResultFolder
from PREEMACS.outputs.layout import ANATOMY, CORTEX, SIDES, OutputPaths
from PREEMACS.stages.cortex import after_white_edit, edited_masks, white_edit, write_hemisphere
from PREEMACS.stages.job import Job
from PREEMACS.stages.quality import pass_gate, warn_of_verdict
from PREEMACS.stages.surface_engines import (
    FREESURFER,
    check_scans_for_freesurfer,
    checked_freesurfer,
    note_engine,
)
from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.surface.damaged_cortex import damaged_vertices
from PREEMACS.surface.faint_cortex import without_faint_patches
from PREEMACS.surface.stored import load_anatomy
from PREEMACS.surface.t2_check import without_poor_t2
from PREEMACS.system.files import checksum, read_json, write_json, write_text

NOTICE = """FreeSurfer's working files. Their voxels are declared as 1 mm,
so every length here is {:g} times life size. The results in true millimetres are in ../../freesurfer/{}.
"""


def reads(job: Job) -> list[Path]:
    template, patches = (
        Template.inputs(job.animal.out, "folding_path"),
        [*patch_files(), *map(shipped_tiff, SIDES)],
    )
    return [*job.animal.paths(*ANATOMY, "t2"), *template, *patches, *white_edit(job)]


def settings(job: Job) -> dict[str, Any]:
    return {"Engine": FREESURFER, "Build": checksum(stamp_path()) if stamp_path().exists() else None}


def requires(job: Job) -> None:
    check_scans_for_freesurfer(job)
    checked_freesurfer()


def make(job: Job, draft: OutputPaths) -> None:
    animal, folder, freesurfer = job.animal, job.animal.recon_all, checked_freesurfer()
    warn_of_verdict(animal)
    head, anatomy = Volume.load(animal.path("t1")), grafted(without_poor_t2(load_anatomy(animal)))
    own, has_t2 = OwnSteps(anatomy, *edited_masks(job, head, anatomy.brain.scan)), bool(anatomy.brain.t2)
    steps = plan(freesurfer.major, animal.name, has_t2)
    write_text(folder / "README.txt", NOTICE.format(round(1 / own.space.mm_per_unit, 3), animal.name))
    sources = repr([STAGE.method, settings(job), *(checksum(path) for path in reads(job) if path.exists())])
    carry_out(steps, ResultFolder(animal.out, folder), freesurfer, partial(own.run, folder=folder), sources)
    for side in SIDES:
        found = import_hemisphere(folder, side, own.space)
        half = without_faint_patches(_without_damage(found.half, anatomy.brain), anatomy.brain.scan)
        write_hemisphere(half, side, draft)
        for name in ("sphere", "registered"):
            write_mesh(draft.path(name, side), getattr(found, name), side, name)
        write_values(draft.freesurfer_thickness(side), {"thickness": found.thickness_mm * half.cortex}, side)
    white = anatomy.brain.scan.like(own.space.read_volume(folder / "mri" / "wm.automatic.mgz"))
    head.like(white.resampled(head, order=0).data >= MIN_WHITE).save(draft.automatic("white_mask"))
    write_json(
        draft.freesurfer_sidecar,
        {
            "FreeSurferVersion": freesurfer.version,
            "BuildStamp": freesurfer.stamp,
            "UsedT2w": has_t2,
            "Commands": [step.line for step in steps],
        },
    )
    note_engine(animal, FREESURFER)


def _without_damage(half: Hemisphere, brain: Brain) -> Hemisphere:
    """Take out of the cortex what FreeSurfer drew in a graft."""
    if brain.damage is None:
        return half
    damaged = damaged_vertices(half.midthickness, half.cortex, beyond_rim_mm(brain.scan.like(brain.damage)))
    return replace(half, cortex=half.cortex & ~damaged, damaged=damaged)


def sentence(job: Job) -> str:
    used = read_json(job.animal.freesurfer_sidecar)
    with_t2 = ", with the T2-weighted image for the pial surface" if used["UsedT2w"] else ""
    return (
        "The steps of recon-all, adapted to the macaque, were run with "
        f"FreeSurfer {used['FreeSurferVersion']} (Fischl, 2012) on voxels declared as 1 mm"
        f"{with_t2}. "
        f"The surfaces were scaled back to true size{after_white_edit(job)}. "
        "Each hemisphere was registered to the template on the sphere by its folding, "
        "after Fischl et al. (1999)."
    )


STAGE = Stage(
    "cortex",
    "Surfaces and spheres by FreeSurfer",
    make,
    reads,
    writes=lambda job: job.animal.paths(*CORTEX, "midthickness", "sphere", "registered"),
    method=3,
    sentence=sentence,
    needs=Needs(memory_gb=4.5, threads=4, minutes=24 * 60),  # not measured
    settings=settings,
    # Unless FreeSurfer is asked for, its surfaces stay valid on a machine with another version, or none.
    ignores=lambda job: () if job.engine else ["Build"],
    check=pass_gate,
    requires=requires,
)
