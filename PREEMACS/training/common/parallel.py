"""Sharing a builder's work among the cores."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from joblib import Parallel, delayed

from PREEMACS.threads import limit_threads

Result = TypeVar("Result")


def in_parallel(task: Callable[..., Result], calls: Iterable[tuple[Any, ...]], nprocs: int) -> list[Result]:
    """Call `task` with each tuple, one single-threaded process per core."""

    def single_threaded(*arguments: Any) -> Result:
        limit_threads(1)
        return task(*arguments)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A worker stopped")  # joblib renews workers that have grown
        return Parallel(nprocs)(delayed(single_threaded)(*arguments) for arguments in calls)
