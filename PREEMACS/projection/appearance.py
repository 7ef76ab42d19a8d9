"""How an animal's brain could look in an image of any contrast, such as fMRI or PET.

Each tissue has a brightness of its own, which may change slowly from place to place. Mutual information
takes one tissue to look alike everywhere, and so is drawn off by a PET of uneven uptake.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement

import numpy as np

from PREEMACS.anatomy.information import on_unit_scale
from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.anatomy.structures import FLUID, LIMBIC, Structure
from PREEMACS.anatomy.template import load_probabilities
from PREEMACS.anatomy.warp import fitted_affine
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.surface.stored import load_head

TISSUES = (
    (Structure.CORTEX,),
    (Structure.WHITE, Structure.CLAUSTRUM),
    (Structure.CAUDATE, Structure.PUTAMEN, Structure.ACCUMBENS),
    (Structure.THALAMUS,),
    (Structure.PALLIDUM, Structure.VENTRAL_DIENCEPHALON, Structure.BRAINSTEM, Structure.CEREBELLAR_WHITE),
    (Structure.CEREBELLAR_CORTEX,),
    LIMBIC,
    FLUID,
)
VOXEL_MM, MARGIN_MM = 1.0, 8.0  # the tissues are blurred on a grid with this voxel size and margin
RIM_MM = 2.5  # points reach this far beyond the brain, since its edge is all that a blurred image shows
WARP_MM = 4.0  # fine enough to find the midline
POINTS = 24_000


@dataclass(frozen=True)
class Appearance:
    """An animal's tissues, as patterns whose weighted sum can imitate an image of any contrast."""

    head: Brain
    posteriors: Volume
    in_template: Callable[[np.ndarray], np.ndarray]

    @classmethod
    def of(cls, animal: OutputPaths) -> "Appearance":
        head, posteriors = load_head(animal), load_probabilities(animal.path("posteriors"))
        return cls(
            head,
            posteriors,
            source_points(animal.path("from_template"), head.scan.empty_grid(WARP_MM)).sample,
        )

    @cached_property
    def mirror(self) -> np.ndarray:
        """The matrix that swaps the brain's sides, about the plane that is the template's midline."""
        across = fitted_affine(self.points_mm, self.in_template(self.points_mm))[0]
        return np.eye(4) - 2 * np.outer([*across[:3], 0], across) / (across[:3] @ across[:3])

    @cached_property
    def points_mm(self) -> np.ndarray:
        """Places in and around the intact brain, in random order. They lie off any lattice."""
        rng, spoiled = np.random.default_rng(0), self._coarse(self.head.scan.like(self.head.spoiled))
        centres = rng.choice(self.scan.points_mm((self._heights.data < RIM_MM) & (spoiled < 0.5)), POINTS)
        return centres + rng.uniform(-0.5, 0.5, centres.shape) * self.scan.spacing_mm

    @cached_property
    def heights_mm(self) -> np.ndarray:
        """Each point's distance from the brain's outline, negative inside."""
        return self._heights.sample(self.points_mm)

    def patterns(self, sigma_mm: float, is_rough: bool = False) -> np.ndarray:
        """Return the (point, pattern) values that a blurred image is a weighted sum of.

        If it `is_rough`, brightness changes only linearly, which leaves a wrong place less to hide behind.
        """
        parts = self._blurred(sigma_mm)
        places = (self.points_mm - self.points_mm.mean(0)) / self.points_mm.std(0)
        slopes = [parts * along[:, None] for along in places.T]
        bends = [
            parts[:, :2] * places[:, axes].prod(1, keepdims=True)  # only for cortex and white matter
            for order in (() if is_rough else (2, 3))
            for axes in combinations_with_replacement(range(3), order)
        ]
        return np.hstack([parts, *slopes, *bends])

    @cached_property
    def _blurred(self) -> Callable[[float], np.ndarray]:
        tissues = [
            self._coarse(self.posteriors.like(self.posteriors.data[..., group].sum(-1))) for group in TISSUES
        ]
        inside = self._coarse(self.head.scan.like(self.head.mask))
        scans = [
            self._coarse(scan.like(on_unit_scale(scan.data))) for scan in (self.head.t1, self.head.t2) if scan
        ]
        details = [scan * share for scan in scans for share in (inside, 1 - inside)]
        parts = [self.scan.like(part) for part in (*tissues, 1 - np.sum(tissues, 0), *details)]
        return cache(lambda mm: np.column_stack([part.smoothed(mm).sample(self.points_mm) for part in parts]))

    @cached_property
    def scan(self) -> Volume:
        """The animal's scan, coarse and cropped."""
        cropped = self.head.scan.cropped(self.head.whole, MARGIN_MM)
        return cropped.resampled(cropped.empty_grid(max(VOXEL_MM, cropped.spacing_mm.min())))

    @cached_property
    def _heights(self) -> Volume:
        brain = self.scan.like(self._coarse(self.head.scan.like(self.head.mask)) > 0.5)
        return brain.like(brain.signed_distance_mm())

    def _coarse(self, volume: Volume) -> np.ndarray:
        return volume.like(np.asarray(volume.data, "f4")).resampled(self.scan).data
