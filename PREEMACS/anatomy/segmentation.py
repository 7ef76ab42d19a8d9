"""One animal's anatomy: what each voxel is, and where it lies in the template."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from PREEMACS.anatomy.damage import beyond_rim_mm
from PREEMACS.anatomy.structures import Structure, freesurfer_labels, label_numbers
from PREEMACS.anatomy.template import Template
from PREEMACS.anatomy.tissue_model import fit_tissue_model, loosened
from PREEMACS.image.volume import Volume
from PREEMACS.system.rows import by_rows, row_sums

BRAIN_MARGIN_MM = 2.5  # so that the boundary network sees the dura and skull


@dataclass(frozen=True)
class Brain:
    """Preprocessed images with skull, and their brain mask, on one grid. It has at least one image."""

    t1: Volume | None
    t2: Volume | None
    mask: np.ndarray
    damage: np.ndarray | None = None  # Damage labels, if there is any. It may reach beyond the mask.

    @property
    def scan(self) -> Volume:
        """The image that anatomy is read from, and the grid of every result."""
        scan = self.t1 or self.t2
        assert scan
        return scan

    @property
    def whole(self) -> np.ndarray:
        """The mask of the brain as it was before any damage."""
        return self.mask if self.damage is None else self.mask | (self.damage > 0)

    @cached_property
    def spoiled(self) -> np.ndarray:
        """The mask of the damage with its rims, where the images say nothing of the anatomy."""
        if self.damage is None:
            return np.zeros(self.mask.shape, bool)
        return beyond_rim_mm(self.scan.like(self.damage)).data < 0

    @property
    def intact(self) -> np.ndarray:
        return self.mask & ~self.spoiled

    def stripped(self) -> Volume:
        return self.scan.like(self.scan.data * self.mask)

    def divided_by(self, fields: Volume) -> "Brain":
        """Return the brain with a field (x, y, z, scan) divided out of each scan that it has."""
        gains = fields.sample_on(self.scan)
        t1 = self.t1.like(self.t1.data / gains[..., 0]) if self.t1 else None
        t2 = self.t2.like(self.t2.data / gains[..., -1]) if self.t2 else None
        return replace(self, t1=t1, t2=t2)

    def cropped(self) -> "Brain":
        def crop(volume: Volume) -> Volume:
            return volume.cropped(self.whole, BRAIN_MARGIN_MM)

        damage = None if self.damage is None else crop(self.scan.like(self.damage)).data
        mask = crop(self.scan.like(self.mask)).data
        t1, t2 = (crop(scan) if scan else None for scan in (self.t1, self.t2))
        return Brain(t1, t2, mask, damage)


@dataclass(frozen=True)
class Anatomy:
    """A brain with each voxel's tissue probabilities and place in the template, all on one grid."""

    brain: Brain
    in_template: Volume  # (x, y, z, 3) template mm
    posteriors: Volume  # (x, y, z, structure)
    template: Template

    @cached_property
    def structures(self) -> np.ndarray:
        """The most probable Structure of each voxel, which is CSF outside the mask."""
        return by_rows(lambda own: own.argmax(-1).astype("u1"), self.posteriors.data)

    def probability(self, structures: Iterable[Structure]) -> np.ndarray:
        return row_sums(self.posteriors.data, list(structures))

    def prior(self, structures: Iterable[Structure]) -> np.ndarray:
        """Return the template's probability of the structures at each voxel of this brain."""
        return self.template.prior(structures).sample(self.in_template.data)

    def aseg(self) -> Volume:
        numbers = label_numbers(self.structures, self.in_template.data[..., 0] > 0)
        is_labelled = self.brain.mask & (True if self.brain.damage is None else self.brain.damage == 0)
        return self.brain.scan.like(numbers * is_labelled)


def segment(brain: Brain, in_template: Volume, template: Template) -> Anatomy:
    """Fit the tissue model to the intact brain. Damage holds no tissue, and its rims keep their priors."""
    posteriors = fit_tissue_model(
        brain.scan, brain.intact, template.priors_at(in_template.data[brain.intact])
    )
    if brain.damage is not None:
        rims = brain.mask & brain.spoiled & (brain.damage == 0)
        posteriors.data[rims] = loosened(template.priors_at(in_template.data[rims]))
    return Anatomy(brain, in_template, posteriors, template)


def bounded_by_surfaces(aseg: Volume, ribbon: Volume) -> Volume:
    """Redraw cerebral cortex and white matter from the ribbon. Other structures keep their voxels."""
    labels = freesurfer_labels()
    cortex, white = labels[Structure.CORTEX].numbers, labels[Structure.WHITE].numbers
    csf = labels[Structure.CSF].left
    is_cerebral = np.isin(aseg.data, (*cortex, *white))
    redrawn = is_cerebral | (np.isin(aseg.data, (0, csf)) & np.isin(ribbon.data, cortex))
    return aseg.like(np.where(redrawn, np.where(ribbon.data > 0, ribbon.data, csf), aseg.data).astype("u1"))
