"""The facts for an animal's methods paragraph, taken from what its stages stored."""

from typing import Any

from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.anatomy.template import Template
from PREEMACS.atlases.atlas import M132, PUBLISHED
from PREEMACS.group.cohort import MEASURING_STAGES
from PREEMACS.io.files import read_json, read_json_or_nothing
from PREEMACS.io.layout import OWN_SEGMENTATIONS, OutputPaths, average_of
from PREEMACS.spaces.space import CREDITS
from PREEMACS.spaces.store import written_spaces
from PREEMACS.surface.t2_check import t2_is_poor

CITATIONS = {"CHARM": "Jung et al., 2021", "SARM": "Hartig et al., 2021", "D99": "Reveley et al., 2017"}
M132_CITATION = "Markov et al., 2014"
LAST_N4_METHOD = 2  # of Module 1
LAST_FOLDING_METHOD = 1  # of the spheres, which matched folding alone


def what_was_done(animal: OutputPaths, head: Brain) -> dict[str, Any]:
    """Gather what the page's other parts do not already tell."""
    average, atlases = average_of(animal), animal.segmentations
    if average:
        used_t2 = average.path("t2").exists()
    else:
        used_t2 = bool(head.t2) and animal.path("white", "L").exists() and not t2_is_poor(head.cropped())
    families = {name.rstrip("123456") for name in atlases if name in PUBLISHED}
    records = [read_json_or_nothing(animal.log / f"{name}.json") for name in MEASURING_STAGES]
    others = [name for name in atlases if name not in (*PUBLISHED, *OWN_SEGMENTATIONS)]
    on_meshes, spaces = (
        [one for one in others if not animal.region_labels(one).exists()],
        written_spaces(animal),
    )
    return {
        "releases": sorted({record["Version"] for record in records if "Version" in record}),
        "voxel_size_mm": records[0].get("Options", {}).get("voxel_size"),
        "used_n4": records[0].get("Method", 1) <= LAST_N4_METHOD,
        "left_out_damage": animal.leaves_out_damage,
        "damage_source": animal.has_damage and read_json(animal.path("damage_sidecar"))["Source"],
        "has_own_template": not Template.used_in(animal.out).is_shipped,
        "surfaces_used_t2": used_t2,
        "published_atlases": {family: text for family, text in CITATIONS.items() if family in families},
        "own_atlases": [name for name in others if name not in on_meshes],
        "surface_atlases": [f"{name} ({M132_CITATION})" if name == M132 else name for name in on_meshes],
        "has_m132": M132 in on_meshes,
        "spaces": spaces,
        "space_credits": {space.name: CREDITS[space.name] for space in spaces},
        "used_position": records[MEASURING_STAGES.index("spheres")].get("Method", 1) > LAST_FOLDING_METHOD,
    }
