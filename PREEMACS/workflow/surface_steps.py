"""Module 3 as steps from files to files."""

import logging

import numpy as np

from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.structures import Structure, freesurfer_labels
from PREEMACS.anatomy.template import DENSITIES, LOBES, Template
from PREEMACS.io.files import read_table, write_json, write_table
from PREEMACS.io.freesurfer import SubjectFolder
from PREEMACS.io.gifti import read_mesh, read_values, write_labels, write_mesh, write_values
from PREEMACS.io.layout import SIDES, Animal
from PREEMACS.io.scans import read_mask
from PREEMACS.io.volume import Volume
from PREEMACS.mesh.inflation import inflate
from PREEMACS.mesh.sphere import map_to_sphere
from PREEMACS.surface import measures
from PREEMACS.surface.boundaries import find_boundaries
from PREEMACS.surface.cortex import Hemisphere, reconstruct_cortex
from PREEMACS.surface.plausibility import Lobe, implausibilities, surface_metrics, template_thickness_mm
from PREEMACS.surface.spherical_registration import (
    FoldingAtlas,
    folding_features,
    register_sphere,
    template_sphere,
)
from PREEMACS.surface.t2_check import without_poor_t2
from PREEMACS.surface.white_edit import edited_boundaries
from PREEMACS.workflow.edits import EditableMask
from PREEMACS.workflow.stage import Job
from PREEMACS.workflow.volume_steps import load_anatomy, load_head, warn_of_verdict

FREESURFER_WHITE_LEVEL = 110

log = logging.getLogger(__name__)


def place_surfaces(job: Job, draft: Animal) -> None:
    warn_of_verdict(job.animal)
    anatomy, head = without_poor_t2(load_anatomy(job.animal)), Volume.load(job.animal.path("t1"))
    boundaries = find_boundaries(anatomy)
    white_mask = anatomy.brain.t1.like(boundaries.white_mask).resampled(head, order=0)
    head.like(white_mask.data > 0).save(draft.path("white_mask"))
    if edit := job.animal.edit("white_mask"):
        drawn_on = EditableMask(job.animal, "white_mask").drawn_on
        paths = drawn_on if drawn_on.exists() else draft.path("white_mask"), edit
        before, after = (
            head.like(read_mask(path, head)).resampled(anatomy.brain.t1, order=0) for path in paths
        )
        boundaries = edited_boundaries(boundaries, before.data > 0, after.data > 0, anatomy)
    for side, half in reconstruct_cortex(anatomy, boundaries).items():
        for name in ("white", "pial", "midthickness"):
            write_mesh(draft.path(name, side), getattr(half, name), side, name)
        write_labels(draft.path("cortex", side), half.cortex, ("medial_wall", "cortex"), side)


def map_spheres(job: Job, draft: Animal) -> None:
    atlas = FoldingAtlas.of(Template())
    in_template = source_points(
        job.animal.path("from_template"), Volume.load(job.animal.path("t1")).rescaled(1.0)
    )
    for side in SIDES:
        white = read_mesh(job.animal.path("white", side))
        inflated, depth_mm = inflate(white)
        sphere = map_to_sphere(inflated, white.face_areas)
        registered = register_sphere(
            sphere, folding_features(white, depth_mm), in_template.sample(white.points), atlas, side
        )
        for name, mesh in (("inflated", inflated), ("sphere", sphere), ("registered", registered)):
            write_mesh(draft.path(name, side), mesh, side, name)
        write_values(draft.path("sulc", side), {"sulc": depth_mm}, side)


def measure(job: Job, draft: Animal) -> None:
    halves, t1 = load_hemispheres(job.animal), Volume.load(job.animal.path("t1"))
    rows, checked = [], []
    for side, half in halves.items():
        # As in FreeSurfer, curvature and sulcal depth are positive in sulci.
        maps = {
            "thickness": half.thickness_mm,
            "curv": -half.white.mean_curvature(),
            "area": half.white.vertex_areas,
        }
        registered = read_mesh(job.animal.path("registered", side))
        resampled = measures.thickness_on_template(half, registered, side)
        maps |= {
            f"thickness_{name}": resampled[: len(template_sphere(side, name).points)] for name in DENSITIES
        }
        for name, values in maps.items():
            write_values(draft.path(name, side), {name: values}, side)
        lobes = measures.lobe_labels(half, registered, side, Template())
        write_labels(draft.path("lobes", side), lobes, LOBES, side)
        rows += measures.lobe_table(half, lobes, side)
        checked += Lobe.all_of(half, lobes, side, t1)
    write_table(draft.path("lobe_table"), rows)
    _check(checked, draft)
    ribbon = measures.ribbon(halves, t1)
    ribbon.like(np.isin(ribbon.data, freesurfer_labels()[Structure.CORTEX].numbers)).save(
        draft.path("ribbon")
    )


def _check(lobes: list[Lobe], draft: Animal) -> None:
    warnings = implausibilities(lobes, template_thickness_mm(Template()))
    for warning in warnings:
        log.warning(warning)
    write_json(draft.path("surface_quality"), {"Warnings": warnings, "Metrics": surface_metrics(lobes)})


def export_freesurfer(job: Job, draft: Animal) -> None:
    animal, halves = job.animal, load_hemispheres(job.animal)
    t1, aseg = (Volume.load(animal.path(key)) for key in ("t1", "aseg"))
    white_level = np.median(t1.data[np.isin(aseg.data, freesurfer_labels()[Structure.WHITE].numbers)])
    scaled = t1.like(np.clip(t1.data * FREESURFER_WHITE_LEVEL / white_level, 0, 255).round().astype("u1"))
    folder = SubjectFolder(draft.freesurfer, scaled)
    volumes = {
        "orig": scaled,
        "T1": scaled,
        "brainmask": t1.like(scaled.data * load_head(animal).mask),
        "aseg": aseg,
    }
    for name, volume in (volumes | {"ribbon": measures.ribbon(halves, t1)}).items():
        folder.write_volume(name, volume)
    folder.write_stats("aseg", measures.structure_table(aseg))
    for side, half in halves.items():
        for name in ("white", "pial", "midthickness", "inflated"):
            folder.write_surface(side, name, read_mesh(animal.path(name, side)))
        for name, key in (("sphere", "sphere"), ("sphere.reg", "registered")):
            folder.write_surface(side, name, read_mesh(animal.path(key, side)), is_sphere=True)
        for name in ("thickness", "curv", "sulc", "area"):
            folder.write_values(side, name, read_values(animal.path(name, side)))
        folder.write_label(side, "cortex", half.white, half.cortex)
        folder.write_annotation(side, "lobes", read_values(animal.path("lobes", side)), LOBES)
        rows = [row for row in read_table(animal.path("lobe_table")) if row["hemisphere"] == side]
        folder.write_stats(f"{side.lower()}h.lobes", rows)


def load_hemispheres(animal: Animal) -> dict[str, Hemisphere]:
    return {
        side: Hemisphere(
            read_mesh(animal.path("white", side)),
            read_mesh(animal.path("pial", side)),
            read_values(animal.path("cortex", side)) > 0,
        )
        for side in SIDES
    }
