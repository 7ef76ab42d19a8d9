"""The parts of our 3-D networks, with a convolution that also trains quickly without AVX-512."""

from collections.abc import Callable

import numpy as np

from PREEMACS.networks.backend import keras, tf

LEAK = 0.1
Gradients = tuple[tf.Tensor, tf.Tensor]  # with respect to the inputs and to the kernel


class CubeConv(keras.layers.Conv3D):
    """A 3 x 3 x 3 convolution that keeps the size of its input.

    Without AVX-512, TensorFlow's own 3-D gradients take 40 times as long as the convolution.
    """

    def __init__(self, width: int, **options: object) -> None:
        super().__init__(width, 3, padding="same", **options)

    def convolution_op(self, inputs: tf.Tensor, kernel: tf.Tensor) -> tf.Tensor:
        if not (tf.inside_function() and self.compute_dtype == "float32"):
            return super().convolution_op(inputs, kernel)
        return _quickly_learning(inputs, tf.convert_to_tensor(kernel))


@tf.custom_gradient
def _quickly_learning(inputs: tf.Tensor, kernel: tf.Tensor) -> tuple[tf.Tensor, Callable[..., Gradients]]:
    """Convolve, and take the gradients from a mirrored convolution and from a 2-D one over slices."""

    def gradients(upstream: tf.Tensor) -> Gradients:
        mirrored = tf.transpose(tf.reverse(kernel, [0, 1, 2]), [0, 1, 2, 4, 3])
        slices, upstream_slices = (_as_slices(part) for part in (with_neighbours(inputs), upstream))
        sizes = [3, 3, 3 * kernel.shape[3], kernel.shape[4]]
        flat = tf.compat.v1.nn.conv2d_backprop_filter(slices, sizes, upstream_slices, [1] * 4, "SAME")
        return _convolved(upstream, mirrored), tf.stack(tf.split(flat, 3, axis=2))

    return _convolved(inputs, kernel), gradients


def _convolved(inputs: tf.Tensor, kernel: tf.Tensor) -> tf.Tensor:
    return tf.nn.conv3d(inputs, kernel, [1] * 5, "SAME")


def _as_slices(features: tf.Tensor) -> tf.Tensor:
    return tf.reshape(features, tf.concat([[-1], tf.shape(features)[2:]], 0))


def residual_block(features: keras.KerasTensor, dtype: str) -> keras.KerasTensor:
    """Add two convolutions' change, which starts at zero. Unscaled or with no leak, most units would die."""
    layers, width = keras.layers, features.shape[-1]
    scaled = layers.UnitNormalization(dtype=dtype)(features) * width**0.5
    change = layers.LeakyReLU(LEAK, dtype=dtype)(CubeConv(width, dtype=dtype)(scaled))
    change = CubeConv(width, kernel_initializer="zeros", use_bias=False, dtype=dtype)(change)
    return layers.Add(dtype=dtype)([features, change])


def joined(coarse: keras.KerasTensor, fine: keras.KerasTensor, dtype: str) -> keras.KerasTensor:
    """Double the size of the coarse features, and add them to the fine ones."""
    doubled = keras.layers.Conv3DTranspose(fine.shape[-1], 2, strides=2, use_bias=False, dtype=dtype)(coarse)
    return keras.layers.Add(dtype=dtype)([doubled, fine])


def whole_blocks(channels: np.ndarray, multiple: int) -> np.ndarray:
    """Extend an input (x, y, z, channel) until a network can halve it often enough."""
    return np.pad(channels, [*((0, -size % multiple) for size in channels.shape[:3]), (0, 0)], mode="edge")


def with_neighbours(features: keras.KerasTensor) -> keras.KerasTensor:
    """Join each slice's channels with those of the slices before and after it, which triples them."""
    padded = keras.ops.pad(features, [[0, 0], [1, 1], [0, 0], [0, 0], [0, 0]])
    return keras.ops.concatenate([padded[:, :-2], padded[:, 1:-1], padded[:, 2:]], -1)
