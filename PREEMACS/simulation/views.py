"""Random poses and scanners, through which the mask networks see a head in training."""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from PREEMACS.networks.scales import Scale, normalized
from PREEMACS.simulation.artefacts import smooth_noise, with_bias, with_rician_noise, with_thick_slices


def posed_points(scale: Scale, centre_mm: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return where each voxel of the window falls in an upright head of the usual size."""
    if scale.upright:
        turn, size_sd, shift_mm = Rotation.from_rotvec(rng.normal(0, 0.08, 3)), 0.04, 3.0
    else:
        turn, size_sd, shift_mm = Rotation.random(random_state=rng), 0.1, 25.0
    stretch = np.exp(rng.normal(0, size_sd) + rng.normal(0, 0.05, 3)) * [rng.choice([-1, 1]), 1, 1]
    matrix = (turn.as_matrix() * stretch * scale.voxel_mm).astype("f4")
    voxels = np.moveaxis(np.indices(scale.window, "f4"), 0, -1) - np.array(scale.window, "f4") / 2
    warp = np.stack([smooth_noise(scale.window, int(rng.integers(5, 10)), rng) for _ in range(3)], -1)
    centre = centre_mm + rng.uniform(-1, 1, 3) * shift_mm
    return voxels @ matrix.T + rng.uniform(0, 1.8) * warp + centre.astype("f4")


def scanned(image: np.ndarray, scale: Scale, rng: np.random.Generator) -> np.ndarray:
    """Add random bias, blur and noise. Bright tissue in `image` is about 1."""
    image = with_bias(image.astype("f4"), rng.uniform(0, 0.3 if scale.upright else 0.5), rng)
    if rng.random() < 0.3:
        image = ndimage.gaussian_filter(image, rng.uniform(0.3, 0.8) / scale.voxel_mm)
    if rng.random() < 0.15:
        image = with_thick_slices(image, int(rng.integers(3)), rng.uniform(1, 3) / scale.voxel_mm)
    if rng.random() < 0.7:
        image = with_rician_noise(image, rng.exponential(0.03) / scale.voxel_mm, rng)
    return image


def roughly_normalized(
    image: np.ndarray, target: np.ndarray, scale: Scale, rng: np.random.Generator
) -> np.ndarray:
    image = normalized(image, target > 0.5 if scale.upright else None)
    return image * np.float32(np.exp(rng.normal(0, 0.1 if scale.upright else 0.2)))
