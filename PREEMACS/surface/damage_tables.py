"""The share of each lobe and structure that is damaged, judged by where the template puts them."""

import numpy as np
from scipy.spatial import KDTree

from PREEMACS.anatomy.damage import NO_DAMAGE, damage_shares
from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import FLUID, Structure, freesurfer_labels
from PREEMACS.anatomy.template import LOBES, Template
from PREEMACS.anatomy.tissue_model import loosened
from PREEMACS.formats.gifti import read_values
from PREEMACS.outputs.layout import SIDES
from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.surface.faint_cortex import with_faint_hidden
from PREEMACS.surface.tables import Row


def with_damage_shares(rows: list[Row], anatomy: Anatomy) -> list[Row]:
    """Add the columns of damage to rows of lobes, of the whole cortex, or of structures."""
    brain = anatomy.brain
    if brain.damage is None:
        return [row | NO_DAMAGE for row in rows]
    labels, places_mm = brain.damage[brain.whole], anatomy.in_template.data[brain.whole]
    members, sides = _members(places_mm, anatomy), _sides(places_mm)
    return [
        row | damage_shares(labels[members[row["name"]] & sides.get(row["hemisphere"], True)]) for row in rows
    ]


def cortical_damage(
    anatomy: Anatomy, halves: dict[str, Hemisphere]
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return, for each side's voxels of cortex, the template's nearest vertex and the label of damage."""
    brain, template = with_faint_hidden(anatomy.brain, halves), anatomy.template
    if brain.damage is None:
        return {}
    labels, places_mm = brain.damage[brain.whole], anatomy.in_template.data[brain.whole]
    is_cortex = _structures(places_mm, template) == Structure.CORTEX
    return {
        side: (_nearest_vertices(places_mm[own & is_cortex], template), labels[own & is_cortex])
        for side, own in _sides(places_mm).items()
    }


def _members(places_mm: np.ndarray, anatomy: Anatomy) -> dict[str, np.ndarray]:
    """Return, for each row's name, a mask of the places in the template that belong to that row."""
    template = anatomy.template
    structures = _structures(places_mm, template)
    is_cortex, nearest = structures == Structure.CORTEX, np.zeros(len(structures), int)
    nearest[is_cortex] = read_values(template.lobes_path)[_nearest_vertices(places_mm[is_cortex], template)]
    could_be_masked = template.mask.smoothed(0.5).sample(places_mm) > 0.1  # a mask has a margin
    return {
        **{label.name: structures == structure for structure, label in freesurfer_labels().items()},
        **{name: nearest == number for number, name in enumerate(LOBES)},
        "cortex": is_cortex,
        "Brain": ~np.isin(structures, FLUID),
        "Brain-Mask": anatomy.brain.mask[anatomy.brain.whole] | could_be_masked,
    }


def _structures(places_mm: np.ndarray, template: Template) -> np.ndarray:
    """Return the likeliest structure. By the priors themselves, a lesion would spill into its neighbours."""
    return loosened(template.priors_at(places_mm)).argmax(1)


def _nearest_vertices(places_mm: np.ndarray, template: Template) -> np.ndarray:
    """Return the nearest cortical vertex of the template, whose two sides mirror each other."""
    cortex = np.flatnonzero(read_values(template.lobes_path))
    as_left = np.column_stack([-abs(places_mm[:, 0]), places_mm[:, 1:]])
    return cortex[KDTree(template.surface("white").points[cortex]).query(as_left)[1]]


def _sides(places_mm: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(SIDES, (places_mm[:, 0] <= 0, places_mm[:, 0] > 0), strict=True))
