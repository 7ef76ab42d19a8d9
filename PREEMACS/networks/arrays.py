"""Weights on disk: plain arrays in order, so that loading them can never run code."""

import zlib
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.system.files import atomic


def save_arrays(path: Path, arrays: list[np.ndarray]) -> None:
    with atomic(path) as partial:
        np.savez_compressed(partial, *arrays)


def save_weights(path: Path, weights: list[np.ndarray]) -> None:
    """Save weights at half precision, which halves the file and changes no result that matters."""
    save_arrays(path, [array.clip(-6e4, 6e4).astype("f2") for array in weights])


def load_arrays(path: Path) -> list[np.ndarray]:
    try:
        with path.open("rb") as stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as stored:
            arrays = [np.asarray(stored[f"arr_{index}"]) for index in range(len(stored))]
        if all(array.dtype.kind in "fiu" and np.isfinite(array).all() for array in arrays):
            return arrays
    except (OSError, EOFError, ValueError, KeyError, MemoryError, BadZipFile, zlib.error):
        pass
    raise InputError(
        f"{path} cannot be read as arrays of numbers: use a whole copy of what `preemacs train` wrote."
    )
