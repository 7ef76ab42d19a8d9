"""A 3-D convolution that also trains quickly on processors without AVX-512."""

from PREEMACS.networks.backend import keras, tf


class CubeConv(keras.layers.Conv3D):
    """A 3 x 3 x 3 convolution that keeps the size of its input.

    Without AVX-512, TensorFlow's 3-D gradients take 40 times as long as its 2-D ones. So a compiled
    step gets the same sums from one 2-D convolution, with each slice's neighbours as further channels.
    """

    def __init__(self, width: int, **options: object) -> None:
        super().__init__(width, 3, padding="same", **options)

    def convolution_op(self, inputs: tf.Tensor, kernel: tf.Tensor) -> tf.Tensor:
        if not (tf.inside_function() and self.compute_dtype == "float32"):
            return super().convolution_op(inputs, kernel)
        return tf.nn.conv2d(with_neighbours(inputs), tf.concat(tf.unstack(kernel), 2), 1, "SAME")


def with_neighbours(features: keras.KerasTensor) -> keras.KerasTensor:
    """Join each slice's channels with those of the slices before and after it, which triples them."""
    padded = keras.ops.pad(features, [[0, 0], [1, 1], [0, 0], [0, 0], [0, 0]])
    return keras.ops.concatenate([padded[:, :-2], padded[:, 1:-1], padded[:, 2:]], -1)
