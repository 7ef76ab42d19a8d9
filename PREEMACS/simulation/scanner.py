"""Random acquisitions of a cube of tissue, in which cortex has intensity 1."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BSpline

from PREEMACS.simulation.artefacts import with_bias
from PREEMACS.surface.channels import Levels

CONTRAST_TO_NOISE = (3.0, 60.0)  # the contrast is that of white matter against cortex


@dataclass(frozen=True)
class Protocol:
    """How a scan is acquired and brought to the working grid. Lengths are in voxels of that grid."""

    noise_sd: float
    blur: np.ndarray  # per axis. A negative one sharpens, as a plain Fourier image does.
    band: np.ndarray  # the share of k-space that is acquired, per axis
    shift: np.ndarray

    @classmethod
    def plain(cls, noise_sd: float) -> "Protocol":
        return cls(noise_sd, np.zeros(3), np.ones(3), np.zeros(3))

    @classmethod
    def random(cls, contrast: float, rng: np.random.Generator) -> "Protocol":
        """Draw a protocol for a scan whose white matter differs from cortex by `contrast`."""
        # Up to the blur of a population average.
        blur = rng.uniform(-0.25, 0.58) if rng.random() < 0.8 else rng.uniform(0.6, 1.3)
        band = coarse_band(rng) if rng.random() < 0.3 else np.ones(3)
        noise_sd = contrast / log_uniform(*CONTRAST_TO_NOISE, rng)
        return cls(noise_sd, blur + rng.normal(0, 0.06, 3), band, np.zeros(3))

    @classmethod
    def good(cls, contrast: float, rng: np.random.Generator) -> "Protocol":
        """Draw a protocol that is sharp and quiet enough to show whether the cortex has layers."""
        blur = rng.uniform(-0.25, 0.6) + rng.normal(0, 0.06, 3)
        return replace(cls.plain(contrast / log_uniform(5, CONTRAST_TO_NOISE[1], rng)), blur=blur)

    @classmethod
    def second(cls, rng: np.random.Generator) -> "Protocol":
        """Draw a protocol for the T2w of a pair. A quarter are noisy, thick-sliced or misaligned."""
        noisy, thick, misaligned = rng.random(3) < 0.1
        usual = cls.random(0, rng)
        return replace(
            usual,
            noise_sd=rng.uniform(0.12, 0.4) if noisy else log_uniform(0.015, 0.12, rng),
            band=rng.permutation([rng.uniform(0.2, 0.55), 1, 1]) if thick else usual.band,
            shift=rng.normal(0, rng.uniform(0.3, 1.5) if misaligned else rng.uniform(0, 0.15), 3),
        )

    def scanned(self, image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Sample k-space, add noise, take the magnitude, and interpolate back. The cube wraps around."""
        size, image = len(image), with_bias(image, rng.uniform(0, 0.04), rng)
        counts = np.round(size * self.band).astype(int)
        on_lattice = (counts == size) & (rng.random() < 0.6)
        starts = np.where(on_lattice, 0, rng.random(3))
        places = [
            (np.arange(count) + start) * size / count for count, start in zip(counts, starts, strict=True)
        ]
        for along, blur, shift in zip(places, self.blur, self.shift, strict=True):
            image = np.tensordot(image, _sampling(along - shift, size, blur), (0, 1))
        real, imaginary = self.noise_sd * rng.standard_normal((2, *image.shape), dtype="f4")
        image, degree = np.sqrt((image + real) ** 2 + imaginary**2), 1 if rng.random() < 0.2 else 3
        for along in places:
            image = np.tensordot(image, _interpolation(along, size, degree), (0, 1))
        return image.clip(1e-3).astype("f4")

    def measured(self, levels: Levels) -> Levels:
        """Return the levels once blur has mixed cortex into the sulci, and noise has lifted the dark."""
        kept = 1 - 0.3 * max(self.blur.mean() - 0.45, 0) - 0.05 * (1 - self.band.mean())
        fluid = levels.grey + kept * (levels.fluid - levels.grey)
        return Levels(*np.hypot([levels.grey, levels.white, fluid], self.noise_sd).tolist())


def coarse_band(rng: np.random.Generator) -> np.ndarray:
    """Return the share of k-space acquired for voxels of 0.55 to 1.1 mm, along one axis or all three."""
    if rng.random() < 0.5:
        return np.full(3, rng.uniform(0.5, 0.9))
    return rng.permutation([rng.uniform(0.45, 0.85), *np.full(2, min(rng.uniform(0.7, 1.5), 1))])


def log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _sampling(places: np.ndarray, size: int, blur: float) -> np.ndarray:
    """Return the matrix that reads a blurred line at `places`, with one frequency for each place."""
    count = len(places)
    cycles = np.arange(count // 2 + 1)
    weights = np.where((cycles == 0) | (2 * cycles == count), 1, 2) / size
    weights *= np.exp(-2 * np.pi**2 * blur * abs(blur) * (cycles / size) ** 2)
    waves, read = (np.exp(2j * np.pi * np.outer(at, cycles) / size) for at in (np.arange(size), places))
    return ((read * weights) @ waves.conj().T).real.astype("f4")


def _interpolation(places: np.ndarray, size: int, degree: int) -> np.ndarray:
    """Return the matrix of a periodic spline through evenly spaced `places`, read at each voxel."""
    spline = BSpline.basis_element(np.arange(degree + 2) - (degree + 1) / 2, extrapolate=False)

    def basis(at: np.ndarray) -> np.ndarray:
        offsets = (at[:, None] - places + size / 2) % size - size / 2
        return np.nan_to_num(spline(offsets * len(places) / size))

    return (basis(np.arange(size)) @ np.linalg.inv(basis(places))).astype("f4")
