"""Sharing a builder's work among the cores."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from joblib import Parallel, delayed

from PREEMACS.system.threads import limited_threads

Result = TypeVar("Result")


def in_parallel(task: Callable[..., Result], items: Iterable[Any], *shared: Any, nprocs: int) -> list[Result]:
    """Return `task(item, *shared)` for each item, from one single-threaded process per core."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A worker stopped")  # joblib renews workers that have grown
        return Parallel(nprocs)(delayed(_single_threaded)(task, item, *shared) for item in items)


def _single_threaded(task: Callable[..., Result], *arguments: Any) -> Result:
    with limited_threads(1):
        return task(*arguments)
