"""Random acquisitions of a painted patch, in which cortex has intensity 1."""

import numpy as np

from PREEMACS.simulation.artefacts import low_passed, with_bias


def t1_scan(image: np.ndarray, contrast: float, rng: np.random.Generator) -> np.ndarray:
    band = _coarse_band(rng) if rng.random() < 0.25 else np.ones(3)
    return _scanned(image, contrast / _log_uniform(4.5, 50, rng), band, np.zeros(3), rng)


def t2_scan(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Scan a T2w patch. A quarter are noisy, thick-sliced or misaligned, so the network learns to doubt."""
    noisy, thick, misaligned, coarse = rng.random(4) < 0.1
    noise_sd = rng.uniform(0.12, 0.4) if noisy else _log_uniform(0.015, 0.12, rng)
    shift = rng.normal(0, rng.uniform(0.3, 1.5) if misaligned else rng.uniform(0, 0.15), 3)
    band = _coarse_band(rng) if coarse else np.ones(3)
    if thick:
        band = rng.permutation([rng.uniform(0.2, 0.55), 1, 1])
    image = _scanned(image, noise_sd, band, shift, rng)
    if rng.random() < 0.05:  # a slab that ends here
        image[: rng.integers(len(image))] = 0
    return image


def _coarse_band(rng: np.random.Generator) -> np.ndarray:
    """Return the share of k-space acquired for voxels of 0.6 to 1 mm, along one axis or all three."""
    share = rng.uniform(0.5, 0.85)
    return np.full(3, share) if rng.random() < 0.5 else rng.permutation([share, 1, 1])


def _scanned(
    image: np.ndarray, noise_sd: float, band: np.ndarray, shift_voxels: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    # In voxels, from the ringing of a plain Fourier image to the blur of a population average.
    blur = rng.uniform(-0.25, 0.58) if rng.random() < 0.8 else rng.uniform(0.65, 1.1)
    image = with_bias(image, rng.uniform(0, 0.04), rng)
    image = low_passed(image, blur + rng.normal(0, 0.06, 3), band, shift_voxels)
    grain = np.full(3, max(rng.uniform(-0.6, 0.6), 0))  # resampling smooths the noise too
    noise = low_passed(rng.standard_normal(image.shape, dtype="f4"), grain, band, np.zeros(3))
    return np.hypot(image + noise_sd * noise, noise_sd).astype("f4")


def _log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
