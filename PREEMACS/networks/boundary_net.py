"""The residual U-Net that reads the cortex's two boundaries, their errors and any damage from the scans."""

from pathlib import Path

import numpy as np

from PREEMACS.networks.arrays import load_arrays
from PREEMACS.networks.backend import keras
from PREEMACS.networks.convolution import CubeConv
from PREEMACS.networks.scales import boundary_weights

CHANNELS = 12
WIDTHS = (16, 32, 64)
SIZE_MULTIPLE = 2 ** (len(WIDTHS) - 1)
# The outputs, two each: for white and pial, and for removed and hidden tissue.
DISTANCES_MM, LOG_ERRORS_MM, DAMAGE_LOGITS = slice(0, 2), slice(2, 4), slice(4, 6)
USUAL_LOG_ERROR_MM, USUAL_DAMAGE_LOGIT = -2.3, -5.0
# What the network of releases up to 0.7 lacks: the layers of this name, and these input channels.
ADDED, ADDED_CHANNELS = "added", [6, 6]


def build_boundary_net(dtype: str = "float32") -> keras.Model:
    """Build the untrained network. With no normalization, a voxel depends only on its neighbourhood."""
    layers = keras.layers
    names = (f"{ADDED}_{number}" for number in range(100))

    def options(added: bool) -> dict[str, str | None]:
        return {"dtype": dtype, "name": next(names) if added else None}

    def refined(features: keras.KerasTensor, added: bool = False) -> keras.KerasTensor:
        width = features.shape[-1]
        change = CubeConv(width, activation="relu", **options(added))(features)
        change = CubeConv(width, kernel_initializer="zeros", use_bias=False, **options(added))(change)
        return layers.Add(dtype=dtype)([features, change])

    def halved(features: keras.KerasTensor, width: int) -> keras.KerasTensor:
        return refined(layers.Conv3D(width, 2, strides=2, dtype=dtype)(features))

    def joined(coarse: keras.KerasTensor, fine: keras.KerasTensor, added: bool = False) -> keras.KerasTensor:
        start = "zeros" if added else "glorot_uniform"
        doubling = layers.Conv3DTranspose(
            fine.shape[-1], 2, strides=2, use_bias=False, kernel_initializer=start, **options(added)
        )
        return layers.Add(dtype=dtype)([doubling(coarse), fine])

    scans = keras.Input((None, None, None, CHANNELS))
    full = CubeConv(WIDTHS[0], activation="relu", dtype=dtype)(scans)
    half = halved(full, WIDTHS[1])
    quarter = halved(half, WIDTHS[2])
    quarter = refined(refined(quarter), added=True)
    half = refined(refined(joined(quarter, half)), added=True)
    full = refined(joined(half, full))
    distances = layers.Dense(2, dtype="float32")(full)
    # Errors and damage are broad, so they also get the wider features of the level below.
    doubt = layers.ReLU(dtype=dtype)(joined(half, layers.Dense(WIDTHS[0], **options(True))(full), added=True))
    usual = keras.initializers.Constant(np.repeat([USUAL_LOG_ERROR_MM, USUAL_DAMAGE_LOGIT], 2).tolist())
    doubt = layers.Dense(4, kernel_initializer="zeros", bias_initializer=usual, name=next(names))(doubt)
    return keras.Model(scans, layers.Concatenate()([distances, doubt]))


def load_boundary_weights(model: keras.Model, path: Path) -> None:
    """Load weights into an untrained network. Those of releases up to 0.7 keep their distances."""
    arrays = load_arrays(path)
    if len(arrays) == len(model.weights):
        model.set_weights(arrays)
        return
    arrays[0] = np.insert(arrays[0], ADDED_CHANNELS, 0, axis=3)
    shared = [weight for layer in model.layers if ADDED not in layer.name for weight in layer.weights]
    for weight, array in zip(shared, arrays, strict=True):
        weight.assign(array)


def trained_boundary_net(weights: Path | None = None) -> keras.Model:
    model = build_boundary_net()
    load_boundary_weights(model, weights or boundary_weights())
    return model


def opposite_views(model: keras.Model, channels: np.ndarray) -> np.ndarray:
    """Return the outputs (view, x, y, z, 6) from the input as it is, and reversed along every axis."""
    shape = channels.shape[:3]
    padded = np.pad(channels, [*((0, -size % SIZE_MULTIPLE) for size in shape), (0, 0)], mode="edge")
    axes = (0, 1, 2)
    straight, flipped = (model(view[None]).numpy()[0] for view in (padded, np.flip(padded, axes)))
    return np.stack([straight, np.flip(flipped, axes)])[:, *map(slice, shape)]
