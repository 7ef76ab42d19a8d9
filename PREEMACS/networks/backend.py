"""Keras on TensorFlow, imported quietly. Import Keras from here."""

import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from PREEMACS.environment import environment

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


with environment(KERAS_BACKEND="tensorflow", **SETTINGS), _native_stderr_muted():
    import keras
    import tensorflow as tf

__all__ = ["keras", "tf", "training_precision"]


def training_precision() -> str:
    """Return the dtype to train in: bfloat16 if the processor has it, since emulating it is slow."""
    processor = Path("/proc/cpuinfo")
    return "mixed_bfloat16" if processor.exists() and "bf16" in processor.read_text() else "float32"
