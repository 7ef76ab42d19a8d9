"""Removed and hidden tissue: found in the scan, or outlined by the user."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from PREEMACS.anatomy.damage import Damage
from PREEMACS.engine.stage import Needs, Stage
from PREEMACS.io.damage_files import read_damage
from PREEMACS.io.files import read_json, write_json, write_table
from PREEMACS.io.layout import BRAIN, OutputPaths
from PREEMACS.io.volume import Volume
from PREEMACS.networks.scales import damage_weights
from PREEMACS.preprocessing.damage_bias import has_large_damage, leftover_bias
from PREEMACS.preprocessing.damage_search import ALL_NEIGHBOURS, can_be_searched, find_damage
from PREEMACS.surface.stored import load_masked_head
from PREEMACS.workflow.job import Job
from PREEMACS.workflow.lesion_masks import check_extent, lesion_labels
from PREEMACS.workflow.mask_edit_check import check_mask_edit

NOT_SEARCHED = "Damage was not looked for, since this is no macaque's size: outline any with --lesion-mask."
BESIDE_BRAIN_MM = 2.0  # the mask often leaves a cavity out
SOURCES = {"network": "was found", "lesion mask": "is in your lesion mask", "edit": "is in your edit"}

log = logging.getLogger(__name__)


def outlines(animal: OutputPaths) -> list[Path]:
    """Return the places of the user's own outlines of damage."""
    return [animal.lesion_mask, *animal.edit_places("damage")]


def reads(job: Job) -> list[Path]:
    return [*job.animal.paths(*BRAIN), damage_weights(), *outlines(job.animal)]


def make(job: Job, draft: OutputPaths) -> None:
    animal, head = job.animal, load_masked_head(job.animal)
    check_mask_edit(animal)  # so that a refusal comes at once
    doubts: list[str] = []
    if animal.lesion_mask.exists():
        source, (labels, doubts) = "lesion mask", lesion_labels(animal, head)
    elif can_be_searched(head):
        source, labels = "network", find_damage(head)
    else:
        source, labels = "none", np.zeros(head.scan.shape, "u1")
    head.scan.like(labels).save(draft.automatic("damage"))
    write_table(draft.path("damage_names"), [{"index": n.value, "name": n.name.lower()} for n in Damage])
    if edit := animal.edit("damage"):
        source, labels, doubts = "edit", read_damage(edit, head.scan), []
        check_extent(labels, head, edit)
    if has_large_damage(damaged := replace(head, damage=labels)):
        leftover_bias(damaged).save(draft.leftover_bias)
    places = _places(head.scan.like(labels))
    warnings = [NOT_SEARCHED] if source == "none" else [_warning(places, source, job)] if places else []
    warnings += doubts
    if places and head.scan.like(head.mask).signed_distance_mm()[labels > 0].min() > BESIDE_BRAIN_MM:
        warnings.append(f"The damage that {SOURCES[source]} touches no brain: check its outline.")
    for warning in warnings:
        log.warning(warning)
    if places:
        write_json(draft.damage_found, {"Places": len(places)})
    write_json(draft.path("damage_sidecar"), {"Source": source, "Places": places, "Warnings": warnings})


def _places(damage: Volume) -> list[dict[str, Any]]:
    """Describe each connected place of damage, the largest first."""
    numbers, _ = ndimage.label(damage.data > 0, ALL_NEIGHBOURS)
    counts, places = np.bincount(numbers.ravel())[1:], []
    voxels = ndimage.value_indices(numbers, ignore_value=0)
    for number in 1 + np.argsort(-counts, kind="stable"):
        labels, centre = damage.data[voxels[number]], np.mean(voxels[number], axis=1)
        mm3 = np.bincount(labels, minlength=len(Damage) + 1) * damage.voxel_mm3
        volumes = {f"{kind.name.title()}MM3": round(float(mm3[kind]), 1) for kind in Damage}
        places.append(volumes | {"CentreMM": (damage.affine @ [*centre, 1])[:3].round(1).tolist()})
    return places


def _warning(places: list[dict[str, Any]], source: str, job: Job) -> str:
    removed, hidden = (sum(place[key] for place in places) for key in ("RemovedMM3", "HiddenMM3"))
    parts = {"removed or changed": removed, "hidden by a signal void": hidden}
    amounts = " and ".join(f"{mm3:,.0f} mm³ {kind}" for kind, mm3 in parts.items() if mm3)
    remedy = f"Check its outline in the report, and edit {job.animal.path('damage').name} if it is wrong."
    return f"Damage {SOURCES[source]}, with {amounts}. {remedy}"


def sentence(job: Job) -> str:
    found = read_json(job.animal.path("damage_sidecar"))
    way = (
        "outlined by a convolutional network"
        if found["Source"] == "network"
        else "taken from a supplied outline"
    )
    left_out = "left out of registration, tissue labelling and all measures"
    return f"Lesions and signal voids were {way}, and {left_out}." if found["Places"] else ""


STAGE = Stage(
    "damage",
    "Lesions and signal voids",
    make,
    reads,
    writes=lambda job: [*job.animal.paths("damage_names", "damage_sidecar"), job.animal.automatic("damage")],
    method=1,
    sentence=sentence,
    module=2,
    needs=Needs(memory_gb=1.6, threads=2),
)
