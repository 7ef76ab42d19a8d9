"""The regions of every atlas in OUT: labels and tables."""

from pathlib import Path

import numpy as np

from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.template import Template
from PREEMACS.execution.stage import Stage
from PREEMACS.formats.freesurfer import MEDIAL_WALL, SubjectFolder
from PREEMACS.formats.gifti import read_values, write_labels
from PREEMACS.freesurfer.stats import Parcellations, read_volumes
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import CORTEX, SCAN, SIDES, OutputPaths, average_of
from PREEMACS.references.atlas import PUBLISHED, SARM
from PREEMACS.references.atlas_placement import DEPTHS, Placement
from PREEMACS.references.nmt_registration import template_to_atlases
from PREEMACS.references.regions import atlas_rows
from PREEMACS.references.store import ReferenceStore
from PREEMACS.stages.job import Job
from PREEMACS.surface.faint_cortex import with_faint_hidden
from PREEMACS.surface.stored import load_head, load_hemispheres
from PREEMACS.system.files import write_table

CITATIONS = {"CHARM": "Jung et al., 2021", "SARM": "Hartig et al., 2021", "D99": "Reveley et al., 2017"}


def reads(job: Job) -> list[Path]:
    labelled = SCAN, "from_template", *CORTEX
    own = job.animal.paths("mask", "damage", *labelled, "error", "ribbon", "myelin", "structure_table")
    template = Template.inputs(job.animal.out, "t1_path")
    atlases = ReferenceStore(job.animal.out).atlas_files
    return [*own, *template, *job.animal.average_paths(*labelled), *atlases]


def writes(job: Job) -> list[Path]:
    kinds = job.animal.region_labels, job.animal.region_names, job.animal.region_table
    return [path_of(name) for name in ReferenceStore(job.animal.out).atlas_names for path_of in kinds]


def make(job: Job, draft: OutputPaths) -> None:
    animal, store = job.animal, ReferenceStore(job.animal.out)
    if not store.atlas_names:
        return
    placement = _placement(animal, store)
    myelin = {side: read_values(path) for side in SIDES if (path := animal.path("myelin", side)).exists()}
    brain = placement.brain
    folder = SubjectFolder(draft.freesurfer, brain.like(brain.data.astype("u1")))
    parcellations = Parcellations(folder, placement.halves, read_volumes(animal.path("structure_table")))
    for name in store.atlas_names:
        atlas = store.load_atlas(name)
        on_surfaces = {} if name in SARM else placement.on_surfaces(atlas)
        in_brain = placement.in_volume(atlas, on_surfaces)
        brain.scattered(in_brain, brain.data, in_brain.dtype).save(draft.region_labels(name))
        listed = atlas.regions.items()
        write_table(draft.region_names(name), [{"index": n, "name": region.name} for n, region in listed])
        write_table(draft.region_table(name), atlas_rows(atlas, placement, on_surfaces, in_brain, myelin))
        names = {0: MEDIAL_WALL} | {number: region.name for number, region in listed}
        for side, labels in on_surfaces.items():
            write_labels(draft.region_labels(name, side), labels, names, side)
            parcellations.write(side, name, np.searchsorted(list(names), labels), list(names.values()))


def _placement(animal: OutputPaths, store: ReferenceStore) -> Placement:
    """Place the animal in NMT. Sessions are placed by their average, so their regions share vertices."""
    to_nmt, halves = template_to_atlases(store), load_hemispheres(animal)
    head = with_faint_hidden(load_head(animal), halves)
    ribbon = Volume.load(animal.path("ribbon")).data > 0
    brain, labelled = head.scan.like(head.whole | ribbon), average_of(animal) or animal
    in_template = source_points(animal.path("from_template"), head.scan)
    labelled_in_template, labelled_halves = in_template, halves
    if labelled != animal:
        labelled_in_template = source_points(labelled.path("from_template"), Volume.load(labelled.path(SCAN)))
        labelled_halves = load_hemispheres(labelled)
    columns_mm = {
        side: to_nmt(labelled_in_template.sample(half.columns(DEPTHS)))
        for side, half in labelled_halves.items()
    }
    voxels_mm, cortex = to_nmt(in_template.data[brain.data]), Volume.load(store.nmt_cortex_path)
    damage = None if head.damage is None else head.damage[brain.data]
    return Placement(halves, columns_mm, brain, voxels_mm, ribbon[brain.data], cortex, damage)


def sentence(job: Job) -> str:
    names = [name for name in job.animal.segmentations if job.animal.region_labels(name).exists()]
    families = {name.rstrip("123456") for name in names if name in PUBLISHED}
    listed = [f"{family} ({citation})" for family, citation in CITATIONS.items() if family in families]
    listed += [name for name in names if name not in PUBLISHED]
    way = "were brought from NMT v2 (Jung et al., 2021) by way of the template."
    return f"Regions of {', '.join(listed)} {way}" if listed else ""


STAGE = Stage(
    "regions", "Atlas regions", make, reads, writes, method=1, sentence=sentence, module=3, add_outputs=make
)
