"""The 3-D U-Net."""

from PREEMACS.networks.backend import keras, tf
from PREEMACS.networks.convolution import CubeConv

WIDTHS = (16, 32, 48, 64)


class ScanNormalization(keras.layers.BatchNormalization):
    """Batch normalization by the current scan's statistics, in one operation where Keras takes eight."""

    def call(self, inputs: tf.Tensor, training: bool | None = None, mask: None = None) -> tf.Tensor:
        if self.compute_dtype != "float32":
            return super().call(inputs, training=True)
        shape = tf.shape(inputs)
        flat = tf.reshape(inputs, [-1, shape[2], shape[3], inputs.shape[-1]])
        scaled, *_ = tf.compat.v1.nn.fused_batch_norm(flat, self.gamma, self.beta, epsilon=self.epsilon)
        return tf.reshape(scaled, shape)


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
