import numpy as np
import pytest

from PREEMACS.networks.backend import tf
from PREEMACS.networks.convolution import CubeConv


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
    assert "Conv3D" not in {operation.type for operation in compiled.graph.get_operations()}
    for found, value in zip(compiled(), expected, strict=True):
        assert found.numpy() == pytest.approx(value.numpy(), rel=1e-3, abs=1e-5)
