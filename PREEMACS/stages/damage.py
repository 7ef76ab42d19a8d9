"""Removed and hidden tissue: found in the scan, or outlined by the user."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from PREEMACS.anatomy.damage import Damage
from PREEMACS.edits.lesion_masks import check_extent, lesion_labels
from PREEMACS.edits.mask_check import check_mask_edit
from PREEMACS.execution.stage import Needs, Stage
from PREEMACS.image.volume import Volume
from PREEMACS.networks.scales import damage_weights
from PREEMACS.outputs.layout import BRAIN, OutputPaths
from PREEMACS.preprocessing.damage_bias import has_large_damage, leftover_bias
from PREEMACS.preprocessing.damage_search import ALL_NEIGHBOURS, can_be_searched, find_damage
from PREEMACS.preprocessing.field_of_view import beyond_field_of_view
from PREEMACS.scans.damage_files import read_damage
from PREEMACS.stages.job import Job
from PREEMACS.surface.stored import load_masked_head
from PREEMACS.system.files import read_json, write_json, write_table

NOT_SEARCHED = "Damage was not looked for, since this is no macaque's size: outline any with --lesion-mask."
SOURCES = {"network": "was found", "lesion mask": "is in your lesion mask", "edit": "is in your edit"}

log = logging.getLogger(__name__)


def outlines(animal: OutputPaths) -> list[Path]:
    """Return the paths that the user's own outlines of damage may have."""
    return [animal.lesion_mask, *animal.edit_places("damage")]


def reads(job: Job) -> list[Path]:
    return [*job.animal.paths(*BRAIN), damage_weights(), *outlines(job.animal)]


def make(job: Job, draft: OutputPaths) -> None:
    animal, head = job.animal, load_masked_head(job.animal)
    check_mask_edit(animal)  # so that a refusal comes at once
    unseen = (beyond_field_of_view(head) * Damage.HIDDEN).astype("u1")
    if animal.lesion_mask.exists():
        source, labels = "lesion mask", np.maximum(lesion_labels(animal, head), unseen)
    elif can_be_searched(head):
        source, labels = "network", find_damage(replace(head, damage=unseen if unseen.any() else None))
    else:
        source, labels = "none", unseen
    head.scan.like(labels).save(draft.automatic("damage"))
    write_table(draft.path("damage_names"), [{"index": n.value, "name": n.name.lower()} for n in Damage])
    if edit := animal.edit("damage"):
        source, labels = "edit", read_damage(edit, head.scan)
        check_extent(labels, head, edit)
    if has_large_damage(damaged := replace(head, damage=labels)):
        leftover_bias(damaged).save(draft.leftover_bias)
    places = _places(head.scan.like(labels))
    warnings = _warnings(labels, unseen, source, head.scan.voxel_mm3, job)
    for warning in warnings:
        log.warning(warning)
    if places:
        write_json(draft.damage_found, {"Places": len(places)})
    found = {"Source": source, "Places": places, "Warnings": warnings}
    write_json(draft.path("damage_sidecar"), found | ({"IsCut": True} if labels[unseen > 0].any() else {}))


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


def _warnings(labels: np.ndarray, unseen: np.ndarray, source: str, voxel_mm3: float, job: Job) -> list[str]:
    """Say what is left out of all measures."""
    warnings = [NOT_SEARCHED] if source == "none" else []
    if beyond_mm3 := np.count_nonzero(labels[unseen > 0]) * voxel_mm3:
        warnings.append(
            f"About {beyond_mm3:,.0f} mm³ of brain are cut off by the field of view, and count as hidden."
        )
    _, removed, hidden = np.bincount(labels[unseen == 0], minlength=len(Damage) + 1) * voxel_mm3
    parts = {"removed or changed": removed, "hidden by a signal void": hidden}
    if amounts := " and ".join(f"{mm3:,.0f} mm³ {kind}" for kind, mm3 in parts.items() if mm3):
        remedy = f"Check its outline in the report, and edit {job.animal.path('damage').name} if it is wrong."
        warnings.append(f"Damage {SOURCES[source]}, with {amounts}. {remedy}")
    return warnings


def sentence(job: Job) -> str:
    found = read_json(job.animal.path("damage_sidecar"))
    way = (
        "outlined by a convolutional network"
        if found["Source"] == "network"
        else "taken from a supplied outline"
    )
    left_out = "left out of registration, tissue labelling and all measures"
    beyond = " So was the part of the brain beyond the field of view." if found.get("IsCut") else ""
    return f"Lesions and signal voids were {way}, and {left_out}.{beyond}" if found["Places"] else ""


STAGE = Stage(
    "damage",
    "Lesions and signal voids",
    make,
    reads,
    writes=lambda job: [*job.animal.paths("damage_names", "damage_sidecar"), job.animal.automatic("damage")],
    method=2,
    sentence=sentence,
    module=2,
    needs=Needs(memory_gb=1.6, threads=2),
)
