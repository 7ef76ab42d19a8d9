"""The residual U-Net that finds removed and hidden tissue, by comparing a scan with the template."""

from functools import partial
from pathlib import Path

import numpy as np

from PREEMACS.networks.arrays import load_arrays
from PREEMACS.networks.backend import as_graph, keras
from PREEMACS.networks.convolution import CubeConv, joined, residual_block, whole_blocks
from PREEMACS.networks.scales import damage_weights

CHANNELS = 4
WIDTHS = (16, 24, 40, 56)
SIZE_MULTIPLE = 2 ** (len(WIDTHS) - 1)
# The output channels are the logits of any damage, and of its being a void rather than a lesion.
DAMAGED, HIDDEN = 0, 1
USUAL_LOGITS = (-3.0, 0.0)


def build_damage_net(dtype: str = "float32") -> keras.Model:
    """Build the untrained network. Each voxel is normalized alone, so cubes and whole heads look alike."""
    layers, refined = keras.layers, partial(residual_block, dtype=dtype)
    scans = keras.Input((None, None, None, CHANNELS))
    levels = [CubeConv(WIDTHS[0], activation="relu", dtype=dtype)(scans)]
    for width in WIDTHS[1:]:
        levels.append(refined(layers.Conv3D(width, 2, strides=2, dtype=dtype)(levels[-1])))
    full, half, quarter, eighth = levels
    quarter = refined(joined(refined(eighth), quarter, dtype))
    half = refined(joined(quarter, half, dtype))
    full = layers.ReLU(dtype=dtype)(joined(half, full, dtype))
    usual = keras.initializers.Constant(list(USUAL_LOGITS))
    return keras.Model(scans, layers.Dense(2, bias_initializer=usual, dtype="float32")(full))


def trained_damage_net(weights: Path | None = None) -> keras.Model:
    model = build_damage_net()
    model.set_weights(load_arrays(weights or damage_weights()))
    return model


def damage_logits(model: keras.Model, channels: np.ndarray) -> np.ndarray:
    """Return the mean logits (x, y, z, 2) of an upright head and of its mirror image."""
    padded, logits = whole_blocks(channels, SIZE_MULTIPLE), as_graph(model)
    views = [logits(padded[None, ::step])[0, ::step] for step in (1, -1)]
    return np.mean(views, 0)[tuple(slice(size) for size in channels.shape[:3])]
