"""The residual U-Net that reads distances to the cortex's two boundaries from the scans."""

from pathlib import Path

import numpy as np

from PREEMACS.networks.arrays import load_arrays
from PREEMACS.networks.backend import keras
from PREEMACS.networks.convolution import CubeConv
from PREEMACS.networks.scales import boundary_weights

CHANNELS = 10
WIDTHS = (16, 32, 64)
SIZE_MULTIPLE = 2 ** (len(WIDTHS) - 1)


def build_boundary_net(dtype: str = "float32") -> keras.Model:
    """Build the untrained network. With no normalization, a voxel depends only on its neighbourhood."""
    layers = keras.layers

    def refined(features: keras.KerasTensor) -> keras.KerasTensor:
        width = features.shape[-1]
        change = CubeConv(width, activation="relu", dtype=dtype)(features)
        change = CubeConv(width, kernel_initializer="zeros", use_bias=False, dtype=dtype)(change)
        return layers.Add(dtype=dtype)([features, change])

    scans = keras.Input((None, None, None, CHANNELS))
    skips = [CubeConv(WIDTHS[0], activation="relu", dtype=dtype)(scans)]
    for width in WIDTHS[1:]:
        skips.append(refined(layers.Conv3D(width, 2, strides=2, dtype=dtype)(skips[-1])))
    features = refined(skips.pop())
    for width in WIDTHS[-2::-1]:
        features = layers.Conv3DTranspose(width, 2, strides=2, use_bias=False, dtype=dtype)(features)
        features = refined(layers.Add(dtype=dtype)([features, skips.pop()]))
    return keras.Model(scans, layers.Dense(2, dtype="float32")(features))


def trained_boundary_net(weights: Path | None = None) -> keras.Model:
    model = build_boundary_net()
    model.set_weights(load_arrays(weights or boundary_weights()))
    return model


def opposite_views(model: keras.Model, channels: np.ndarray) -> np.ndarray:
    """Return the distances (view, x, y, z, 2) from the input as it is, and reversed along every axis."""
    shape = channels.shape[:3]
    padded = np.pad(channels, [*((0, -size % SIZE_MULTIPLE) for size in shape), (0, 0)], mode="edge")
    axes = (0, 1, 2)
    straight, flipped = (model(view[None]).numpy()[0] for view in (padded, np.flip(padded, axes)))
    return np.stack([straight, np.flip(flipped, axes)])[:, *map(slice, shape)]
