"""The networks' voxel sizes, windows and weight files, which can be read without TensorFlow."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from PREEMACS.system.resources import data_folder

VOXEL_MM = 0.5  # the boundary network is trained and used on a working grid of this size
MASK_MARGIN_MM = 0.15  # beyond NMT's outline, so that the mask never cuts cortex


@dataclass(frozen=True)
class Scale:
    name: str
    voxel_mm: float
    window: tuple[int, int, int]  # in voxels
    upright: bool
    dropout: float  # stays on in use, to sample the uncertainty

    def weights(self, folder: Path) -> Path:
        return folder / f"mask_{self.name}.npz"


COARSE = Scale("coarse", voxel_mm=2.5, window=(48, 48, 48), upright=False, dropout=0.0)
FINE = Scale("fine", voxel_mm=1.1, window=(64, 80, 56), upright=True, dropout=0.05)
DAMAGE = Scale("damage", voxel_mm=1.0, window=(48, 48, 48), upright=True, dropout=0.0)  # a window in training


def boundary_weights() -> Path:
    return data_folder("templates") / "boundaries.npz"


def damage_weights() -> Path:
    return data_folder("templates") / "damage.npz"


def normalized(image: np.ndarray, brain: np.ndarray | None = None) -> np.ndarray:
    """Scale bright tissue to about 1: within `brain` once it is known, else over the whole head."""
    values = image[brain] if brain is not None else image[image > image.mean()]
    level = np.percentile(values, 90) if values.size else 0
    return np.clip(image / level, 0, 2.5).astype("f4") if level > 0 else np.zeros(image.shape, "f4")
