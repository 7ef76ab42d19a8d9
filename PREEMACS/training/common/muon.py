"""The Muon optimizer (Jordan et al. 2024) for convolution kernels of any rank."""

from PREEMACS.networks.backend import keras, tf

MOMENTUM = 0.9
WEIGHT_DECAY = 0.03


class KernelMuon(keras.optimizers.Adam):
    """Adam, but each convolution kernel steps along the nearest orthogonal matrix to its momentum."""

    def update_step(self, gradient: tf.Tensor, variable: keras.Variable, learning_rate: tf.Tensor) -> None:
        if len(variable.shape) < 4:
            super().update_step(gradient, variable, learning_rate)
            return
        momentum = self._momentums[self._get_variable_index(variable)]
        self.assign(momentum, MOMENTUM * momentum + gradient)
        matrix = tf.reshape(gradient + MOMENTUM * momentum, (-1, variable.shape[-1]))
        # Scaled to the size of an Adam step, so that one learning rate serves both.
        step = tf.reshape(_orthogonalized(matrix), variable.shape) * 0.2 * matrix.shape[0] ** 0.5
        self.assign_sub(variable, learning_rate * (step + WEIGHT_DECAY * variable))


def _orthogonalized(tall: tf.Tensor) -> tf.Tensor:
    """Bring all of a matrix's singular values near 1, by five Newton-Schulz steps."""
    tall /= tf.norm(tall) + 1e-12
    for _ in range(5):
        gram = tf.matmul(tall, tall, transpose_a=True)
        tall = 3.4445 * tall + tall @ (2.0315 * gram @ gram - 4.775 * gram)
    return tall
