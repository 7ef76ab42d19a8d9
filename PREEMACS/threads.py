"""How many cores the libraries may use."""

import os

# Read by the libraries that have yet to load. TensorFlow's second pool only hands work to its first.
THREAD_VARIABLES = ("TF_NUM_INTRAOP_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "IGL_NUM_THREADS")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def limit_threads(count: int) -> None:
    """Bound numba, BLAS, libigl and TensorFlow, which keeps its first count. ANTs always has one thread."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(count)), TF_NUM_INTEROP_THREADS="1")
    import numba
    from threadpoolctl import threadpool_limits

    numba.set_num_threads(min(count, numba.config.NUMBA_NUM_THREADS))
    threadpool_limits(count)
