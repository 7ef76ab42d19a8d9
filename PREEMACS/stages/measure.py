"""The maps and tables of finished surfaces, and the check that they are plausible."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.contrast import with_t1_contrast
from PREEMACS.anatomy.segmentation import bounded_by_surfaces
from PREEMACS.anatomy.structures import Structure, freesurfer_labels
from PREEMACS.anatomy.template import LOBES, VERTICES, Template
from PREEMACS.execution.stage import Stage
from PREEMACS.formats.gifti import read_mesh, write_labels, write_values
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.outputs.layout import ANATOMY, CORTEX, OutputPaths
from PREEMACS.stages.job import Job
from PREEMACS.surface import measures, tables
from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.surface.damage_tables import with_damage_shares
from PREEMACS.surface.error_model import error_model_path
from PREEMACS.surface.faint_cortex import with_faint_hidden
from PREEMACS.surface.gyrification import gyrification_index
from PREEMACS.surface.plausibility import Lobe, implausibilities, surface_metrics, template_thickness_mm
from PREEMACS.surface.spherical_registration import resampling_to_template
from PREEMACS.surface.stored import load_anatomy, load_head, load_hemispheres
from PREEMACS.surface.t2_check import without_poor_t2
from PREEMACS.system.files import write_json, write_table
from PREEMACS.system.threads import in_threads

CHECKED_SHARE = 0.02  # a lobe with more damage than this is not expected to be like an intact one


def reads(job: Job) -> list[Path]:
    own = *job.animal.paths(*ANATOMY, "t2", *CORTEX, "error", "registered"), job.animal.presurf_aseg
    return [*own, *Template.inputs(job.animal.out, "lobes_path"), error_model_path()]


def make(job: Job, draft: OutputPaths) -> None:
    halves, anatomy = load_hemispheres(job.animal), load_anatomy(job.animal)
    head, t2 = load_head(job.animal), without_poor_t2(anatomy).brain.t2
    myelin = measures.myelin_maps(halves, head.t1, t2) if head.t1 and t2 else {}
    spheres = {side: read_mesh(job.animal.path("registered", side)) for side in halves}
    has_damage = any(half.lost.any() for half in halves.values())
    myelin = myelin and measures.over_whole_cortex(myelin, spheres, anatomy.template, has_damage)
    t1 = with_t1_contrast(head).scan

    def measured(side: str) -> tuple[list[tables.Row], list[tables.Row], list[Lobe]]:
        half, own, registered = halves[side], myelin.get(side), spheres[side]
        _write_maps(half, own, registered, side, draft)
        lobes = measures.lobe_labels(half, registered, side, anatomy.template)
        write_labels(draft.path("lobes", side), lobes, LOBES, side)
        whole = {"name": "cortex", "hemisphere": side} | tables.patch_measures(half, half.cortex, own)
        whole |= {"gyrification_index": gyrification_index(half) if half.cortex.any() else None}
        whole |= tables.patch_precision(half, half.cortex)
        return tables.region_rows(half, side, lobes, LOBES, own), [whole], Lobe.all_of(half, lobes, side, t1)

    left, right = in_threads(measured, halves)
    lobe_rows, cortex_rows, checked = left[0] + right[0], left[1] + right[1], left[2] + right[2]
    ribbon, cortex_mm3 = (
        measures.ribbon(halves, t1, head.damage),
        [half.volumes_mm3[half.cortex].sum() for half in halves.values()],
    )
    t1.like(np.isin(ribbon.data, freesurfer_labels()[Structure.CORTEX].numbers)).save(draft.path("ribbon"))
    (aseg := bounded_by_surfaces(Volume.load(job.animal.presurf_aseg), ribbon)).save(draft.bounded_aseg)
    anatomy = replace(anatomy, brain=with_faint_hidden(anatomy.brain, halves))
    lobe_rows = with_damage_shares(lobe_rows, anatomy)
    for key, rows in {
        "lobe_table": lobe_rows,
        "cortex_table": with_damage_shares(cortex_rows, anatomy),
        "structure_table": with_damage_shares(tables.structure_rows(aseg, head.mask, cortex_mm3), anatomy),
    }.items():
        write_table(draft.path(key), rows)
    damaged = {(row["name"], row["hemisphere"]) for row in lobe_rows if row["damaged_share"] > CHECKED_SHARE}
    _check(checked, damaged, anatomy.template, draft)


def _write_maps(
    half: Hemisphere, myelin: np.ndarray | None, registered: Mesh, side: str, draft: OutputPaths
) -> None:
    maps = {"thickness": half.thickness_mm} | ({} if myelin is None else {"myelin": myelin})
    onto = resampling_to_template(registered, side, "164k")
    for name, values in list(maps.items()):
        resampled = measures.on_template(values, half.cortex if name == "thickness" else values > 0, onto)
        # The 41k mesh is the start of the 164k mesh.
        maps |= {f"{name}_{n}": resampled[:count] for n, count in VERTICES.items()}
    if half.error_mm is not None:
        maps["error_41k"] = measures.on_template(half.error_mm, half.cortex, onto)[: VERTICES["41k"]]
    # As in FreeSurfer, curvature and sulcal depth are positive in sulci.
    maps |= {"curv": -half.white.mean_curvature(), "area": half.areas_mm2}
    for name, values in maps.items():
        write_values(draft.path(name, side), {name: values}, side)


def _check(lobes: list[Lobe], damaged: set[tuple[str, str]], template: Template, draft: OutputPaths) -> None:
    warnings = implausibilities(lobes, template_thickness_mm(template), damaged)
    write_json(draft.path("surface_quality"), {"Warnings": warnings, "Metrics": surface_metrics(lobes)})


def sentence(job: Job) -> str:
    myelin = " The T1w/T2w ratio was sampled within the cortex (Glasser and Van Essen, 2011)."
    thickness = "Thickness was the mean of the shortest distances from white to pial and from pial to white."
    return thickness + myelin * job.animal.path("myelin", "L").exists()


STAGE = Stage(
    "measure",
    "Thickness, myelin and volumes",
    make,
    reads,
    writes=lambda job: job.animal.paths(
        "thickness", "thickness_41k", "lobes", "lobe_table", "structure_table"
    ),
    method=3,
    sentence=sentence,
    module=3,
)
