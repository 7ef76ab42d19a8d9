"""Keras on TensorFlow, imported quietly. Import Keras from here."""

import os
import platform
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np

from PREEMACS.system.environment import environment
from PREEMACS.system.memory import uncollected

# These are read as the libraries load. oneDNN is twice as fast, and off by default on older processors.
DEFAULTS = {"TF_CPP_MIN_LOG_LEVEL": "3"}
if platform.machine() in ("x86_64", "AMD64"):
    DEFAULTS["TF_ENABLE_ONEDNN_OPTS"] = "1"
SETTINGS = {name: os.environ.get(name, value) for name, value in DEFAULTS.items()}


@contextmanager
def _native_stderr_muted() -> Iterator[None]:
    """Mute stderr, where TensorFlow's C++ prints notices as it loads, before any log level applies."""
    original = os.dup(2)
    try:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), 2)
            yield
    finally:
        os.dup2(original, 2)
        os.close(original)


def _prepare_gpus() -> None:
    """Let several processes share any GPU, on which TensorFlow would also round to 10 bits by default."""
    for gpu in tf.config.list_physical_devices("GPU"):
        tf.config.experimental.enable_tensor_float_32_execution(False)
        with suppress(RuntimeError):  # the caller has used TensorFlow already
            tf.config.experimental.set_memory_growth(gpu, True)


with environment(KERAS_BACKEND="tensorflow", **SETTINGS), _native_stderr_muted(), uncollected():
    import keras
    import tensorflow as tf

    _prepare_gpus()

__all__ = ["as_graph", "keras", "tf", "training_precision"]


def as_graph(model: keras.Model, **options: bool) -> Callable[..., np.ndarray]:
    """Return the model as a function of arrays. Called directly, it would keep every layer's output."""

    def call(*inputs: tf.Tensor) -> tf.Tensor:
        return model(inputs[0] if len(inputs) == 1 else list(inputs), **options)

    graph = tf.function(call, [tf.TensorSpec(one.shape) for one in model.inputs], autograph=False)
    # Otherwise TensorFlow takes several networks for one that is being retraced.
    traced = cache(graph.get_concrete_function)
    return lambda *arrays: traced()(*(tf.constant(np.asarray(one, "f4")) for one in arrays)).numpy()


def training_precision() -> str:
    """Return the dtype to train in: bfloat16 if the processor has it, since emulating it is slow."""
    processor = Path("/proc/cpuinfo")
    return "mixed_bfloat16" if processor.exists() and "bf16" in processor.read_text() else "float32"
