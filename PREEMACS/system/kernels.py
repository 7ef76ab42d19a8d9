"""Compiling with numba, also where the installation and the home are read-only, as in a container."""

import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function with `numba.njit` and these options, and cache it wherever that is possible."""

    def decorate(function: Callable[..., Any]) -> Any:
        cached = numba.njit(cache=True, **options)
        with suppress(RuntimeError):  # numba found none of its own places writable
            return cached(function)
        original = numba.config.CACHE_DIR
        try:
            numba.config.CACHE_DIR = str(_private_folder())
            return cached(function)
        except (RuntimeError, OSError):
            return numba.njit(**options)(function)
        finally:  # a kernel keeps the folder that was set when it was decorated
            numba.config.CACHE_DIR = original

    return decorate


def _private_folder() -> Path:
    """Return a temporary folder that nobody else can write to, since numba runs what it finds there."""
    folder = Path(tempfile.gettempdir(), f"preemacs-kernels-{os.getuid()}")
    around = folder.parent.stat().st_mode
    if around & 0o022 and not around & stat.S_ISVTX:
        raise PermissionError(f"others could replace {folder}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder
