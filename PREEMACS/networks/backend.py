"""Keras on TensorFlow, imported quietly. Import Keras from here."""

import gc
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

os.environ["KERAS_BACKEND"] = "tensorflow"
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
if platform.machine() in ("x86_64", "AMD64"):  # twice as fast, and off by default on older processors
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "1")


@contextmanager
def _native_stderr_muted() -> Iterator[None]:
    """TensorFlow's C++ prints notices while it loads, before any log level applies."""
    original = os.dup(2)
    try:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), 2)
            yield
    finally:
        os.dup2(original, 2)
        os.close(original)


@contextmanager
def _never_collected() -> Iterator[None]:
    """Searching TensorFlow's million objects for garbage costs two seconds, and finds none."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        if was_enabled:
            gc.enable()


with _native_stderr_muted(), _never_collected():
    import keras
    import tensorflow as tf

__all__ = ["keras", "tf", "training_precision"]


def training_precision() -> str:
    """bfloat16 is faster where the processor has it, and much slower where it is emulated."""
    processor = Path("/proc/cpuinfo")
    return "mixed_bfloat16" if processor.exists() and "bf16" in processor.read_text() else "float32"
