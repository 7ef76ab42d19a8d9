"""What scanners and animals do to an image. Used to train the mask and to measure the gate."""

import numpy as np
from scipy import fft, ndimage, signal

from PREEMACS.image.volume import Volume


def smooth_noise(shape: tuple[int, ...], knots: int, rng: np.random.Generator) -> np.ndarray:
    """Return a smooth random field of unit variance with about `knots` features along each axis."""
    field = rng.standard_normal((knots,) * 3).astype("f4")
    for size in shape:
        distance = np.linspace(0, knots - 1, size)[:, None] - np.arange(knots)
        basis = np.exp(-(distance**2) / 0.8).astype("f4")
        field = np.tensordot(field, basis / np.linalg.norm(basis, axis=1, keepdims=True), (0, 1))
    return field


def with_bias(image: np.ndarray, log_sd: float, rng: np.random.Generator) -> np.ndarray:
    return image * np.exp(log_sd * smooth_noise(image.shape, int(rng.integers(2, 5)), rng))


def with_rician_noise(image: np.ndarray, sd: float, rng: np.random.Generator) -> np.ndarray:
    real, imaginary = sd * rng.standard_normal((2, *image.shape), dtype="f4")
    return np.hypot(image + real, imaginary)


def with_thick_slices(image: np.ndarray, axis: int, thickness_voxels: float) -> np.ndarray:
    return ndimage.gaussian_filter1d(image, 0.4 * thickness_voxels, axis)


def with_motion(image: np.ndarray, shift_voxels: float, rng: np.random.Generator) -> np.ndarray:
    """Add ghosts and ringing, by acquiring blocks of k-space lines with the head displaced."""
    spectrum = fft.rfftn(image)
    frequencies = np.meshgrid(*map(fft.fftfreq, image.shape[:2]), fft.rfftfreq(image.shape[2]), indexing="ij")
    axis = rng.integers(2)
    blocks = np.round(frequencies[axis] * 40).astype(int)
    shifts = rng.normal(0, shift_voxels, (41, 3))
    shifts[0] = 0  # the centre of k-space fixes where the head appears
    phase = sum(frequency * shifts[blocks, index] for index, frequency in enumerate(frequencies))
    return np.abs(fft.irfftn(spectrum * np.exp(-2j * np.pi * phase), image.shape)).astype("f4")


def with_ghosts(image: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """Add two copies along one axis, each with `share` of the signal, as breathing and pulse do."""
    axis = int(rng.integers(3))
    shift = int(rng.uniform(0.04, 0.35) * image.shape[axis])
    phases = np.exp(2j * np.pi * rng.random(2)).astype("c8")
    copies = phases[0] * np.roll(image, shift, axis) + phases[1] * np.roll(image, -shift, axis)
    return np.abs(image + np.float32(share) * copies)


def with_larger_voxels(scan: Volume, voxel_mm: np.ndarray) -> Volume:
    """Resample to larger voxels by keeping the middle of k-space, so that edges ring."""
    image, shape = scan.data, np.round(scan.shape * scan.spacing_mm / voxel_mm).astype(int)
    for axis, size in enumerate(shape):
        image = signal.resample(image, size, axis=axis)
    return Volume(np.abs(image, dtype="f4", order="C"), scan.affine @ np.diag([*(scan.shape / shape), 1]))
