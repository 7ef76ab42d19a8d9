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
from PREEMACS.references.atlas import PUBLISHED, SARM, AtlasStore
from PREEMACS.references.atlas_placement import DEPTHS, Placement
from PREEMACS.references.regions import Regions
from PREEMACS.references.release_registration import template_in_release
from PREEMACS.stages.job import Job
from PREEMACS.surface.faint_cortex import with_faint_hidden
from PREEMACS.surface.stored import load_head, load_hemispheres
from PREEMACS.system.files import write_table

CITATIONS = {"CHARM": "Jung et al., 2021", "SARM": "Hartig et al., 2021", "D99": "Reveley et al., 2017"}


def reads(job: Job) -> list[Path]:
    labelled = SCAN, "from_template", *CORTEX
    own, store = (
        job.animal.paths("mask", "damage", *labelled, "error", "ribbon", "myelin", "structure_table"),
        AtlasStore(job.animal.out),
    )
    template = Template.inputs(job.animal.out, "t1_path")
    return [*own, *template, *job.animal.average_paths(*labelled), *store.files]


def writes(job: Job) -> list[Path]:
    kinds = job.animal.region_labels, job.animal.region_names, job.animal.region_table
    return [path_of(name) for name in AtlasStore(job.animal.out).names for path_of in kinds]


def make(job: Job, draft: OutputPaths) -> None:
    animal, store = job.animal, AtlasStore(job.animal.out)
    if not store.names:
        return
    placement = _placement(animal, store)
    myelin = {side: read_values(path) for side in SIDES if (path := animal.path("myelin", side)).exists()}
    folder = SubjectFolder(draft.freesurfer, placement.brain.like(placement.brain.data.astype("u1")))
    parcellations = Parcellations(folder, placement.halves, read_volumes(animal.path("structure_table")))
    for name in store.names:
        regions = Regions.of(store.load(name), placement, is_deep=name in SARM)
        regions.volume.save(draft.region_labels(name))
        listed = regions.atlas.regions.items()
        write_table(draft.region_names(name), [{"index": n, "name": region.name} for n, region in listed])
        write_table(draft.region_table(name), regions.rows(myelin))
        names = {0: MEDIAL_WALL} | {number: region.name for number, region in regions.atlas.regions.items()}
        for side, labels in regions.on_surfaces.items():
            write_labels(draft.region_labels(name, side), labels, names, side)
            parcellations.write(side, name, np.searchsorted(list(names), labels), list(names.values()))


def _placement(animal: OutputPaths, store: AtlasStore) -> Placement:
    """Place the animal in NMT. Sessions are placed by their average, so their regions share vertices."""
    in_nmt, halves = template_in_release(store), load_hemispheres(animal)
    head = with_faint_hidden(load_head(animal), halves)
    ribbon = Volume.load(animal.path("ribbon")).data > 0
    brain, labelled = head.scan.like(head.whole | ribbon), average_of(animal) or animal
    own = of_labelled = source_points(animal.path("from_template"), head.scan)
    if labelled != animal:
        of_labelled = source_points(labelled.path("from_template"), Volume.load(labelled.path(SCAN)))
    columns_mm = {
        side: in_nmt(of_labelled.sample(half.columns(DEPTHS)))
        for side, half in (halves if labelled == animal else load_hemispheres(labelled)).items()
    }
    voxels_mm, cortex = in_nmt(own.data[brain.data]), Volume.load(store.cortex_path)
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
