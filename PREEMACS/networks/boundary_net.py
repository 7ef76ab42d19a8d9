"""The residual U-Net that reads the cortex's two boundaries, and their errors, from the scans."""

from pathlib import Path

import numpy as np

from PREEMACS.networks.arrays import load_arrays
from PREEMACS.networks.backend import keras
from PREEMACS.networks.convolution import CubeConv, joined, residual_block, whole_blocks
from PREEMACS.networks.scales import boundary_weights

CHANNELS = 12
WIDTHS = (16, 32, 64)
SIZE_MULTIPLE = 2 ** (len(WIDTHS) - 1)
DISTANCES_MM, LOG_ERRORS_MM = slice(0, 2), slice(2, 4)  # the outputs, each for white and pial
USUAL_LOG_ERROR_MM = -2.3
FIRST_CHANNELS = [0, 1, 2, 3, 4, 5, 8, 9, 10, 11]  # those that the network of releases up to 0.7 reads


def build_boundary_net(dtype: str = "float32") -> keras.Model:
    """Build the untrained network. A voxel depends only on its neighbourhood, so it can learn from cubes."""
    layers, scans = keras.layers, keras.Input((None, None, None, CHANNELS))
    full, half, quarter = _levels(scans, dtype)
    quarter = residual_block(quarter, dtype)
    half = residual_block(_plain_block(joined(quarter, half, dtype), dtype), dtype)
    full = residual_block(joined(half, full, dtype), dtype)
    distances = layers.Dense(2, dtype="float32")(full)
    # Errors are broad, so they also get the wider features of the level below.
    doubt = layers.ReLU(dtype=dtype)(joined(half, layers.Dense(WIDTHS[0], dtype=dtype)(full), dtype))
    usual = keras.initializers.Constant(USUAL_LOG_ERROR_MM)
    log_errors = layers.Dense(2, kernel_initializer="zeros", bias_initializer=usual)(doubt)
    return keras.Model(scans, layers.Concatenate()([distances, log_errors]))


def _first_net() -> keras.Model:
    """Build the smaller network of releases up to 0.7, which states the usual error everywhere."""
    scans = keras.Input((None, None, None, CHANNELS))
    full, half, quarter = _levels(keras.ops.take(scans, FIRST_CHANNELS, axis=-1), dtype := "float32")
    half = _plain_block(joined(quarter, half, dtype), dtype)
    distances = keras.layers.Dense(2)(_plain_block(joined(half, full, dtype), dtype))
    return keras.Model(scans, keras.ops.concatenate([distances, 0 * distances + USUAL_LOG_ERROR_MM], -1))


def _levels(scans: keras.KerasTensor, dtype: str) -> list[keras.KerasTensor]:
    """Return the features at full, half and quarter size."""
    levels = [CubeConv(WIDTHS[0], activation="relu", dtype=dtype)(scans)]
    for width in WIDTHS[1:]:
        levels.append(_plain_block(keras.layers.Conv3D(width, 2, strides=2, dtype=dtype)(levels[-1]), dtype))
    return [*levels[:-1], _plain_block(levels[-1], dtype)]


def _plain_block(features: keras.KerasTensor, dtype: str) -> keras.KerasTensor:
    width = features.shape[-1]
    change = CubeConv(width, activation="relu", dtype=dtype)(features)
    change = CubeConv(width, kernel_initializer="zeros", use_bias=False, dtype=dtype)(change)
    return keras.layers.Add(dtype=dtype)([features, change])


def trained_boundary_net(weights: Path | None = None) -> keras.Model:
    """Load the installed weights or others, which may be those of releases up to 0.7."""
    arrays = load_arrays(weights or boundary_weights())
    model = build_boundary_net() if arrays[0].shape[3] == CHANNELS else _first_net()
    model.set_weights(arrays)
    return model


def opposite_views(model: keras.Model, channels: np.ndarray) -> np.ndarray:
    """Return the outputs (view, x, y, z, 4) from the input as it is, and reversed along every axis."""
    padded, axes = whole_blocks(channels, SIZE_MULTIPLE), (0, 1, 2)
    straight, flipped = (model(view[None]).numpy()[0] for view in (padded, np.flip(padded, axes)))
    return np.stack([straight, np.flip(flipped, axes)])[:, *map(slice, channels.shape[:3])]
