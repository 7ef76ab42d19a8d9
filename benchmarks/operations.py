"""Operations on a finished real head, other than that of the conditions script. Training uses none."""

from collections.abc import Callable

import numpy as np

from PREEMACS.anatomy.damage import Damage
from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import Structure
from PREEMACS.image.volume import Volume
from PREEMACS.simulation.artefacts import with_rician_noise
from PREEMACS.simulation.meninges import mixed
from PREEMACS.surface.channels import measure_levels, tissue_regions

WHITE_SNR = 50


class Theatre:
    """A head, with places in it given in shares of the box around the template's brain."""

    def __init__(self, head: Volume, anatomy: Anatomy) -> None:
        self.head, self.points, scan = head, head.points_mm(), anatomy.brain.scan
        self.grey, self.white, self.fluid = measure_levels(scan.data, tissue_regions(anatomy))
        self.inside = scan.like(anatomy.brain.mask).padded().smoothed(0.3).sample(self.points)
        self.anatomy, template_mm = anatomy, anatomy.template.mask.points_mm(anatomy.template.mask.data)
        self.low, self.size = template_mm.min(0), np.ptp(template_mm, axis=0)

    def at(self, *shares: float) -> np.ndarray:
        """Return the point of the brain that lies nearest to a place."""
        mask, wanted = self.anatomy.brain.mask, self.low + self.size * shares
        nearest = np.linalg.norm(self.anatomy.in_template.data[mask] - wanted, axis=1).argmin()
        return self.anatomy.brain.scan.points_mm(mask)[nearest]

    def tissue(self, *structures: Structure) -> np.ndarray:
        return self.anatomy.brain.scan.like(self.anatomy.probability(structures)).padded().sample(self.points)

    def ball(self, centre_mm: np.ndarray, radius_mm: float) -> np.ndarray:
        return np.clip(0.5 + 1.5 * (radius_mm - np.linalg.norm(self.points - centre_mm, axis=-1)), 0, 1)

    def filled(self, share: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
        share = share * self.inside
        return mixed(self.head.data, level, share), Damage.REMOVED * (share > 0.5)

    def lobe(self) -> tuple[np.ndarray, np.ndarray]:
        """Most of the left occipital lobe is gone."""
        place = (self.anatomy.in_template.sample(self.points) - self.low) / self.size
        hindbrain = self.tissue(Structure.CEREBELLAR_CORTEX, Structure.CEREBELLAR_WHITE, Structure.BRAINSTEM)
        cut = self.head.like((place[..., 0] < 0.5) & (place[..., 1] < 0.24) & (place[..., 2] > 0.33))
        return self.filled(cut.smoothed(0.3).data * (1 - hindbrain), self.fluid)

    def tracks(self) -> tuple[np.ndarray, np.ndarray]:
        """Two electrode tracks, 1.5 mm wide, run from the crown to the thalamus and the putamen."""
        ends = (
            (self.at(0.4, 0.45, 1), self.at(0.42, 0.5, 0.5)),
            (self.at(0.75, 0.65, 1), self.at(0.7, 0.62, 0.5)),
        )
        share = np.zeros(self.head.shape)
        for start, end in ends:
            along = np.clip((self.points - start) @ (end - start) / np.sum((end - start) ** 2), -0.2, 1)
            share = np.maximum(share, self.ball(start + along[..., None] * (end - start), 0.75))
        return self.filled(share, self.fluid)

    def scar(self) -> tuple[np.ndarray, np.ndarray]:
        """A lesion of changed intensity, halfway from cortex to fluid, lies in the right temporal lobe."""
        return self.filled(self.ball(self.at(0.85, 0.5, 0.35), 4), (self.grey + self.fluid) / 2)

    def ventricles(self) -> tuple[np.ndarray, np.ndarray]:
        """The ventricles are 2.5 mm wider on every side, and push the brain aside. That is no damage."""
        distance = self.head.like(self.head.like(self.tissue(Structure.VENTRICLE) > 0.5).signed_distance_mm())
        slope = np.stack(np.gradient(distance.smoothed(1.5).data), -1) @ np.linalg.inv(
            self.head.affine[:3, :3]
        )
        push_mm = np.minimum(distance.data.clip(0), 2.5 * np.exp(-(distance.data - 2.5).clip(0) / 5))
        moved = self.head.sample(self.points - (push_mm * self.inside)[..., None] * slope)
        share = np.clip(0.5 + 2 * (2.5 - distance.data), 0, 1) * self.inside
        return mixed(moved, self.fluid, share), np.zeros(self.head.shape)

    def after(self, operation: str) -> tuple[Volume, Volume]:
        """Return the scan after an operation, and the labels of its damage."""
        image, labels = OPERATIONS[operation](self)
        noisy = with_rician_noise(image, self.white / WHITE_SNR, np.random.default_rng(0))
        return self.head.like(noisy.astype("f4")), self.head.like(labels.astype("u1"))


OPERATIONS: dict[str, Callable[[Theatre], tuple[np.ndarray, np.ndarray]]] = {
    name: getattr(Theatre, name) for name in ("lobe", "tracks", "scar", "ventricles")
}
