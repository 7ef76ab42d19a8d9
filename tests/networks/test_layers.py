import numpy as np
import pytest

from PREEMACS.networks.backend import keras, tf
from PREEMACS.networks.convolution import CubeConv
from PREEMACS.networks.unet import ScanNormalization


def test_a_compiled_step_has_the_values_and_gradients_of_the_3d_convolution():
    features, layer = (
        tf.constant(np.random.default_rng(0).normal(size=(2, 5, 6, 7, 3)), "float32"),
        CubeConv(4),
    )

    def step():
        with tf.GradientTape() as tape:
            tape.watch(features)
            answer = layer(features)
            loss = tf.reduce_mean(answer**2)
        return answer, *tape.gradient(loss, [features, layer.kernel])

    expected, compiled = step(), tf.function(step).get_concrete_function()
    assert not any("Conv3DBackprop" in operation.type for operation in compiled.graph.get_operations())
    for found, value in zip(compiled(), expected, strict=True):
        assert found.numpy() == pytest.approx(value.numpy(), rel=1e-3, abs=1e-5)


def test_the_fused_normalization_agrees_with_that_of_keras():
    rng = np.random.default_rng(0)
    features, weights = rng.normal(3, 2, (1, 5, 6, 7, 3)).astype("f4"), list(rng.uniform(1, 2, (4, 3)))
    answers = []
    for layer in (ScanNormalization(), keras.layers.BatchNormalization()):
        layer.build(features.shape)
        layer.set_weights(weights)
        answers.append(layer(features, training=True).numpy())
    assert answers[0] == pytest.approx(answers[1], abs=1e-4)
