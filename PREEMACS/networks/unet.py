"""The 3-D U-Net."""

from PREEMACS.networks.backend import keras, tf
from PREEMACS.networks.convolution import CubeConv

WIDTHS = (16, 32, 48, 64)
POOLED = 8  # voxels, as many as the lowest level has in a window of 16


class ScanNormalization(keras.layers.BatchNormalization):
    """Batch normalization by the current scan's statistics, with the same result on any number of cores."""

    def call(self, inputs: tf.Tensor, training: bool | None = None, mask: None = None) -> tf.Tensor:
        if self.compute_dtype != "float32":
            return super().call(inputs, training=True)
        mean = _channel_means(inputs)
        variance = tf.maximum(_channel_means(tf.square(inputs)) - mean**2, 0)
        scale = self.gamma * tf.math.rsqrt(tf.cast(variance, "float32") + self.epsilon)
        return tf.nn.bias_add(inputs * scale, self.beta - tf.cast(mean, "float32") * scale)


def _channel_means(features: tf.Tensor) -> tf.Tensor:
    """Average by pooling, and the rest in double precision. TensorFlow's own sums depend on its threads."""
    rows = tf.reshape(features, [1, -1, 1, features.shape[-1]])
    count, window = tf.shape(rows)[1], (POOLED, 1)
    rest = rows[:, count - count % POOLED :]
    pooled = tf.nn.avg_pool(rows, window, window, "VALID")
    parts = tf.cast(tf.concat([POOLED * pooled, rest], 1), "float64")
    return tf.reduce_sum(parts, [0, 1, 2]) / tf.cast(count, "float64")


def build_unet(dropout: float, dtype: str) -> keras.Model:
    """Build a 3-D U-Net from images (n, x, y, z, 1) to logits of the same shape."""
    layers = keras.layers

    def convolved(features: keras.KerasTensor, width: int, repeats: int) -> keras.KerasTensor:
        for _ in range(repeats):
            features = CubeConv(width, use_bias=False, dtype=dtype)(features)
            features = ScanNormalization(dtype=dtype)(features)
            features = layers.ReLU(dtype=dtype)(features)
        return features

    image = keras.Input((None, None, None, 1))
    # Convolutions at full size cost the most and see the least, so that level gets one each way.
    skips = [convolved(image, WIDTHS[0], repeats=1)]
    for width in WIDTHS[1:]:
        skips.append(convolved(layers.MaxPooling3D(dtype=dtype)(skips[-1]), width, repeats=2))
    features = convolved(skips.pop(), WIDTHS[-1], repeats=2)
    for width in WIDTHS[-2::-1]:
        features = layers.SpatialDropout3D(dropout, dtype=dtype)(features)
        features = layers.Conv3DTranspose(width, 2, strides=2, dtype=dtype)(features)
        features = convolved(layers.Add(dtype=dtype)([features, skips.pop()]), width, repeats=1)
    return keras.Model(image, layers.Conv3D(1, 1, dtype=dtype)(features))
