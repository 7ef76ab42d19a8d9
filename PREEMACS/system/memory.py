"""Keeping a process small and quick from stage to stage."""

import ctypes
import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_is_tidying = False


@contextmanager
def tidy_memory() -> Iterator[None]:
    """Spare the garbage collector what is loaded already, and afterwards give freed memory to the system.

    With TensorFlow loaded, each full collection takes half a second.
    """
    global _is_tidying
    gc.freeze()
    _is_tidying = True
    try:
        yield
    finally:
        _is_tidying = False
        gc.collect()
        gc.unfreeze()
        return_freed_memory()


def return_freed_memory() -> None:
    """Give freed memory to the system. glibc keeps it, in a pool that only the same thread can use again."""
    with suppress(AttributeError):  # other C libraries have no such call
        ctypes.CDLL(None).malloc_trim(0)


@contextmanager
def uncollected() -> Iterator[None]:
    """Pause the garbage collector, which finds nothing in a large import, and slows it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if _is_tidying:
            gc.freeze()
        if was_enabled:
            gc.enable()
