"""Random damage to a cube of brain: tissue that is gone or changed, and tissue that metal hides."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import expit

from PREEMACS.networks.scales import VOXEL_MM
from PREEMACS.simulation.artefacts import smooth_noise
from PREEMACS.simulation.meninges import mixed, share_beyond

LESION_SHARE = 0.1  # of the cubes


@dataclass(frozen=True)
class Lesion:
    """The share of each voxel that is removed, what fills it, and the gain that metal leaves."""

    removed: np.ndarray
    fluid_share: np.ndarray  # of the filling. Scar and blood are under 1, and a clot is negative.
    gain: np.ndarray
    in_brain: np.ndarray

    @classmethod
    def random(cls, in_brain: np.ndarray, rng: np.random.Generator) -> "Lesion":
        """Draw a cavity, a lesion of changed intensity, a track or a void. Most often, draw none."""
        zeros = np.zeros(in_brain.shape, "f4")
        if rng.random() > LESION_SHARE:
            return cls(zeros, zeros, zeros + 1, in_brain)
        kind = rng.choice(["cavity", "changed", "track", "void"], p=[0.35, 0.15, 0.1, 0.4])
        beyond_mm = _outline_mm(in_brain.shape, kind == "track", rng)
        if kind == "void":
            rim = np.exp(-(((beyond_mm - rng.uniform(0.5, 2.5)) / rng.uniform(0.4, 1.4)) ** 2))
            rim *= rng.uniform(0, 0.8) * (1 + rng.uniform(0, 1) * smooth_noise(zeros.shape, 3, rng)).clip(0)
            return cls(zeros, zeros, expit(beyond_mm / rng.uniform(0.15, 1)) + rim, in_brain)
        level = rng.choice([rng.uniform(0.35, 0.7), rng.uniform(-2, -1)]) if kind == "changed" else 1
        filling = level * rng.uniform(0.75, 1.1) + rng.uniform(0, 0.15) * smooth_noise(zeros.shape, 8, rng)
        removed = 1 - share_beyond(beyond_mm / rng.uniform(1, 3), 0)
        return cls(removed * in_brain, filling, zeros + 1, in_brain)

    def applied(self, image: np.ndarray, fluid: float) -> np.ndarray:
        """Return the damaged image. Cortex has intensity 1 in it."""
        return mixed(image, np.abs(1 + (abs(fluid) - 1) * self.fluid_share), self.removed) * self.gain

    @property
    def labels(self) -> list[np.ndarray]:
        """The masks of removed and of hidden tissue."""
        return [self.removed > 0.5, (self.gain < 0.5) & (self.in_brain > 0.5)]


def _outline_mm(shape: tuple[int, ...], is_track: bool, rng: np.random.Generator) -> np.ndarray:
    """Return roughly the signed distance to a ragged ellipsoid, or to a needle's track, in the cube."""
    radius_mm = rng.uniform(0.4, 1.1) if is_track else np.exp(rng.uniform(np.log(1.5), np.log(14)))
    stretch = np.array([1, 1, 30]) if is_track else np.exp(rng.normal(0, 0.25, 3))
    centre_mm = VOXEL_MM * np.array(shape) / 2 + rng.normal(0, 2 + radius_mm / 2.5, 3)
    offsets_mm = VOXEL_MM * np.moveaxis(np.indices(shape, "f4"), 0, -1) - centre_mm
    reach_mm = np.linalg.norm(offsets_mm @ (Rotation.random(random_state=rng).as_matrix() / stretch), axis=-1)
    raggedness_mm = rng.uniform(0, min(0.25 * radius_mm, 1.2))
    return (reach_mm - radius_mm + raggedness_mm * smooth_noise(shape, 6, rng)).astype("f4")
