"""How many cores the libraries may use."""

import os

from PREEMACS.errors import InputError

THREAD_VARIABLES = ("TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def limit_threads(count: int) -> None:
    """Bound numba, BLAS and TensorFlow, which keeps the count it first ran with. ANTs always has one."""
    if count < 1:
        raise InputError(f"nprocs is {count}: give 1 or more, or leave it out to use every core.")
    import numba
    from threadpoolctl import threadpool_limits

    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(count)))
    numba.set_num_threads(min(count, numba.config.NUMBA_NUM_THREADS))
    threadpool_limits(count)
