"""The facts for an animal's methods paragraph, taken from what its stages stored."""

from dataclasses import dataclass

from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.anatomy.template import Template
from PREEMACS.atlases.atlas import PUBLISHED
from PREEMACS.group.cohort import MEASURING_STAGES
from PREEMACS.io.files import read_json_or_nothing
from PREEMACS.io.layout import OWN_SEGMENTATIONS, OutputPaths, average_of
from PREEMACS.surface.t2_check import t2_is_poor

CITATIONS = {"CHARM": "Jung et al., 2021", "SARM": "Hartig et al., 2021", "D99": "Reveley et al., 2017"}


@dataclass(frozen=True)
class Done:
    releases: list[str]  # that made the stored results
    voxel_size_mm: list[float] | None  # if the user corrected it
    has_own_template: bool
    surfaces_used_t2: bool
    published_atlases: dict[str, str]  # each family's citation
    own_atlases: list[str]


def what_was_done(animal: OutputPaths, head: Brain) -> Done:
    """Gather what the page's other parts do not already tell."""
    average, atlases = average_of(animal), animal.segmentations
    if average:
        used_t2 = average.path("t2").exists()
    else:
        used_t2 = bool(head.t2) and animal.path("white", "L").exists() and not t2_is_poor(head.cropped())
    published = [name for name in atlases if name in PUBLISHED]
    records = [read_json_or_nothing(animal.log / f"{name}.json") for name in MEASURING_STAGES]
    return Done(
        sorted({record["Version"] for record in records if "Version" in record}),
        records[0].get("Options", {}).get("voxel_size"),
        not Template.used_in(animal.out).is_shipped,
        used_t2,
        {family: text for family, text in CITATIONS.items() if any(n.startswith(family) for n in published)},
        [name for name in atlases if name not in (*PUBLISHED, *OWN_SEGMENTATIONS)],
    )
