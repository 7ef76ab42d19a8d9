"""The share of each lobe and structure that is damaged, judged by where the template puts them."""

import numpy as np
from scipy.spatial import KDTree

from PREEMACS.anatomy.damage import NO_DAMAGE, damage_shares
from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import FLUID, Structure, freesurfer_labels
from PREEMACS.anatomy.template import LOBES
from PREEMACS.io.gifti import read_values
from PREEMACS.io.layout import SIDES
from PREEMACS.surface.tables import Row

MIN_CORTEX_PRIOR = 0.05


def with_damage_shares(rows: list[Row], anatomy: Anatomy) -> list[Row]:
    """Add the columns of damage to rows of lobes, of the whole cortex, or of structures."""
    brain = anatomy.brain
    if brain.damage is None:
        return [row | NO_DAMAGE for row in rows]
    labels, places_mm = brain.damage[brain.whole], anatomy.in_template.data[brain.whole]
    weights = _weights(places_mm, anatomy)
    sides = dict(zip(SIDES, (places_mm[:, 0] <= 0, places_mm[:, 0] > 0), strict=True))
    return [
        row | damage_shares(labels, weights[row["name"]] * sides.get(row["hemisphere"], True)) for row in rows
    ]


def _weights(places_mm: np.ndarray, anatomy: Anatomy) -> dict[str, np.ndarray]:
    """Return, by a row's name, how much of it lies at each of some places in the template."""
    template = anatomy.template
    priors, lobes = template.priors.sample(places_mm), read_values(template.lobes_path)
    cortex, nearest = priors[:, Structure.CORTEX], np.zeros(len(priors), int)
    as_left = places_mm[cortex > MIN_CORTEX_PRIOR]
    as_left[:, 0] = -abs(as_left[:, 0])
    tree = KDTree(template.surface("white").points[lobes > 0])
    nearest[cortex > MIN_CORTEX_PRIOR] = lobes[lobes > 0][tree.query(as_left)[1]]
    return {
        **{label.name: priors[:, structure] for structure, label in freesurfer_labels().items()},
        **{name: cortex * (nearest == number) for number, name in enumerate(LOBES)},
        "cortex": cortex,
        "Brain": np.delete(priors, FLUID, axis=1).sum(1),
        "Brain-Mask": np.ones(len(priors)),
    }
