"""How many cores the libraries may use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil

from PREEMACS.cgroups import cpu_quota
from PREEMACS.environment import environment

# Read by the libraries that have yet to load. TensorFlow's second pool only hands work to its first.
THREAD_VARIABLES = ("TF_NUM_INTRAOP_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "IGL_NUM_THREADS")


def available_cores() -> int:
    """Return how many cores this process can keep busy, within its cgroup's quota."""
    quota = cpu_quota()
    return min(_visible_cores(), ceil(quota)) if quota else _visible_cores()


def default_threads() -> int | None:
    """Return the limit for when the user gives none, or None if the libraries' own defaults are right.

    They count the cores that they see, and know nothing of a quota. A lower OMP_NUM_THREADS is kept.
    """
    if (cores := available_cores()) == _visible_cores():
        return None
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return int(asked) if asked.isdigit() and 0 < int(asked) < cores else cores


def limit_threads(count: int) -> None:
    """Bound numba, BLAS, libigl and TensorFlow, which keeps its first count. ANTs always has one thread."""
    os.environ.update(_variables(count))
    import numba
    from threadpoolctl import threadpool_limits

    numba.set_num_threads(min(count, numba.config.NUMBA_NUM_THREADS))
    threadpool_limits(count)


@contextmanager
def limited_threads(count: int | None) -> Iterator[None]:
    """Apply `limit_threads` inside the block only. None sets no limit."""
    if not count:
        yield
        return
    import numba
    import scipy.linalg  # noqa: F401  (if its BLAS loaded under the limit, it would keep it)
    from threadpoolctl import threadpool_limits

    before = numba.get_num_threads()
    with environment(**_variables(count)), threadpool_limits(count):
        try:
            limit_threads(count)
            yield
        finally:
            numba.set_num_threads(before)


def _variables(count: int) -> dict[str, str]:
    return dict.fromkeys(THREAD_VARIABLES, str(count)) | {"TF_NUM_INTEROP_THREADS": "1"}


def _visible_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
