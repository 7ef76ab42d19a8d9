"""Three published networks that outline one slice at a time.

Each maps slices with their two neighbours (n, height, width, 3) to logits (n, height, width, 1).
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from PREEMACS.networks.backend import keras
from PREEMACS.networks.convolution import CubeConv, with_neighbours

WIDTHS = (16, 32, 64, 128, 256)

layers, ops = keras.layers, keras.ops
Tensor: TypeAlias = keras.KerasTensor


def build_three_plane_unet(dropout: float, dtype: str) -> keras.Model:
    """Build the U-Net of Wang et al. 2021, which takes the neighbouring slices as channels."""
    slices = keras.Input((None, None, 3))
    features = _unet(slices, WIDTHS, "leaky_relu", dropout, dtype)
    return keras.Model(slices, layers.Conv2D(1, 1, dtype=dtype)(features))


def build_nonlocal_unet(dropout: float, dtype: str) -> keras.Model:
    """Build BEN (Yu et al. 2022), a U-Net of one slice with attention over all of it at the bottom."""
    slices = keras.Input((None, None, 3))
    features = _unet(slices[..., 1:2], WIDTHS, "elu", dropout, dtype, partial(_attended, dtype=dtype))
    return keras.Model(slices, layers.Conv2D(1, 1, dtype=dtype)(features))


def build_hc_net(dropout: float, dtype: str) -> keras.Model:
    """Build HC-Net (Fei et al. 2023): two 3-D levels around three 2-D ones that see slices as a batch."""
    slices = keras.Input((None, None, 3))
    features, skips = ops.expand_dims(ops.moveaxis(slices, -1, 1), -1), []
    for width in WIDTHS[:2]:
        skips.append(_convolved(features, width, "relu", dtype))
        features = layers.MaxPooling3D((1, 2, 2), dtype=dtype)(skips[-1])
    flat = keras.Input((None, None, WIDTHS[1]))
    inner = _unet(flat, WIDTHS[2:], "relu", dropout, dtype, up_kernel=4)
    inner = layers.Conv2DTranspose(WIDTHS[1], 4, 2, "same", activation="relu", dtype=dtype)(inner)
    features = _EachSlice(keras.Model(flat, inner), dtype=dtype)(features)
    features = _convolved(layers.Concatenate(dtype=dtype)([features, skips[1]]), WIDTHS[1], "relu", dtype)
    # The paper's transposed 3 x 4 x 4 convolution, in the form that `CubeConv` trains in.
    enlarge = layers.Conv2DTranspose(WIDTHS[0], 4, 2, "same", activation="relu", dtype=dtype)
    each = keras.Sequential([keras.Input((None, None, 3 * WIDTHS[1])), enlarge])
    features = _EachSlice(each, dtype=dtype)(with_neighbours(features))
    features = _convolved(layers.Concatenate(dtype=dtype)([features, skips[0]]), WIDTHS[0], "relu", dtype)
    return keras.Model(slices, layers.Conv3D(1, 1, dtype=dtype)(features)[:, 1])


def _unet(
    features: Tensor,
    widths: tuple[int, ...],
    activation: str,
    dropout: float,
    dtype: str,
    at_bottom: Callable[[Tensor], Tensor] = lambda features: features,
    up_kernel: int = 2,
) -> Tensor:
    skips = [_convolved(features, widths[0], activation, dtype)]
    for width in widths[1:]:
        skips.append(_convolved(layers.MaxPooling2D(dtype=dtype)(skips[-1]), width, activation, dtype))
    features = at_bottom(skips.pop())
    for width in widths[-2::-1]:
        features = layers.SpatialDropout2D(dropout, dtype=dtype)(features)
        enlarge = layers.Conv2DTranspose(width, up_kernel, 2, "same", activation=activation, dtype=dtype)
        features = layers.Concatenate(dtype=dtype)([enlarge(features), skips.pop()])
        features = _convolved(features, width, activation, dtype)
    return features


def _convolved(features: Tensor, width: int, activation: str, dtype: str) -> Tensor:
    convolution = CubeConv if features.ndim == 5 else partial(layers.Conv2D, kernel_size=3, padding="same")
    for _ in range(2):
        features = convolution(width, use_bias=False, dtype=dtype)(features)
        features = layers.BatchNormalization(dtype=dtype)(features)
        features = layers.Activation(activation, dtype=dtype)(features)
    return features


def _attended(features: Tensor, dtype: str) -> Tensor:
    """Apply the embedded Gaussian non-local block of Wang et al. 2018, which is one attention head."""
    attention = layers.MultiHeadAttention(1, features.shape[-1] // 2, attention_axes=(1, 2), dtype=dtype)
    change = layers.BatchNormalization(gamma_initializer="zeros", dtype=dtype)(attention(features, features))
    return layers.Add(dtype=dtype)([features, change])


class _EachSlice(keras.layers.Layer):
    """Stack the slices of all blocks into one batch for a 2-D model, and part them again."""

    def __init__(self, model: keras.Model, dtype: str) -> None:
        super().__init__(dtype=dtype)
        self.model = model

    def compute_output_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:2], *self.model.output_shape[1:])

    def call(self, blocks: Tensor, training: bool = False) -> Tensor:
        stacked = self.model(ops.concatenate(ops.unstack(blocks, axis=1)), training=training)
        return ops.stack(ops.split(stacked, blocks.shape[1]), axis=1)
