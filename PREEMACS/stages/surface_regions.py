"""The regions of the atlases in OUT that are drawn on a standard mesh: labels and tables."""

from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.damage import NO_DAMAGE, damage_shares
from PREEMACS.anatomy.template import Template
from PREEMACS.execution.stage import Stage
from PREEMACS.formats.freesurfer import MEDIAL_WALL
from PREEMACS.formats.gifti import read_values, write_coloured_labels
from PREEMACS.formats.surface_files import NO_LABEL
from PREEMACS.outputs.layout import ANATOMY, CORTEX, SIDES, OutputPaths
from PREEMACS.references.atlas import M132, SurfaceAtlas
from PREEMACS.references.correspondence import Correspondence
from PREEMACS.references.shipped_registrations import shipped_path
from PREEMACS.references.store import ReferenceStore
from PREEMACS.stages.job import Job
from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.surface.damage_tables import cortical_damage
from PREEMACS.surface.stored import load_anatomy, load_hemispheres
from PREEMACS.surface.tables import Row, patch_measures, patch_precision
from PREEMACS.system.files import write_table


def reads(job: Job) -> list[Path]:
    own = job.animal.paths(*ANATOMY, *CORTEX, "registered", "error", "myelin")
    shared = shipped_path(), *Template.inputs(job.animal.out, "folding_path")
    return [*own, *shared, *ReferenceStore(job.animal.out).surface_atlas_files]


def writes(job: Job) -> list[Path]:
    return [job.animal.region_table(name) for name in ReferenceStore(job.animal.out).surface_atlas_names]


def make(job: Job, draft: OutputPaths) -> None:
    animal, store = job.animal, ReferenceStore(job.animal.out)
    atlases = {(one.name, one.side): one for one in store.load_surface_atlases()}
    halves = load_hemispheres(animal)
    correspondence = cache(partial(Correspondence.of, animal))  # atlases on one mesh share it
    damage = cortical_damage(load_anatomy(animal), halves) if _has_gaps(animal, halves) else {}
    for name in store.surface_atlas_names:
        rows: list[Row] = []
        for side in SIDES:
            atlas, half = atlases.get((name, side)), halves[side]
            labels, table = np.zeros(len(half.cortex)), {0: NO_LABEL._replace(name=MEDIAL_WALL)}
            if atlas:
                labels = correspondence(atlas.space, side).to_animal.labels(atlas.labels) * half.cortex
                shares = _damage_shares(atlas, animal.out, *damage[side]) if damage else {}
                rows += _rows(atlas, half, labels, animal.path("myelin", side), shares)
                table |= atlas.regions
            write_coloured_labels(draft.region_labels(name, side), labels, table, side)
        write_table(draft.region_table(name), rows)


def _has_gaps(animal: OutputPaths, halves: dict[str, Hemisphere]) -> bool:
    return animal.has_damage or any(half.lost.any() for half in halves.values())


def _rows(
    atlas: SurfaceAtlas, half: Hemisphere, labels: np.ndarray, myelin_path: Path, shares: dict[int, Row]
) -> Iterator[Row]:
    myelin = read_values(myelin_path) if myelin_path.exists() else None
    for number, region in atlas.regions.items():
        row = {"name": region.name, "hemisphere": atlas.side} | patch_measures(half, labels == number, myelin)
        row |= {"index": number, "full_name": None}
        yield row | patch_precision(half, labels == number) | shares.get(number, NO_DAMAGE)


def _damage_shares(
    atlas: SurfaceAtlas, out: Path, vertices: np.ndarray, damage: np.ndarray
) -> dict[int, Row]:
    """Return the damaged shares of regions as the template places them, since surfaces only bridge damage."""
    labels = Correspondence.of_template(out, atlas.space, atlas.side).to_animal.labels(atlas.labels)[vertices]
    return {number: damage_shares(damage[labels == number]) for number in np.unique(labels[damage > 0])}


def sentence(job: Job) -> str:
    stored = ReferenceStore(job.animal.out).surface_atlas_names
    names = [name for name in stored if name in job.animal.segmentations]
    listed = ", ".join(f"{name} (Markov et al., 2014)" if name == M132 else name for name in names)
    text = f"Regions of {listed} were brought along the sphere from the mesh that they are drawn on."
    return text if names else ""


STAGE = Stage(
    "surface_regions",
    "Surface atlas regions",
    make,
    reads,
    writes,
    method=1,
    sentence=sentence,
    module=3,
    is_wanted=lambda job: bool(ReferenceStore(job.animal.out).surface_atlas_files),
)
