"""How many cores the libraries may use, and sharing our own work among them."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, partial
from itertools import pairwise
from math import ceil
from threading import Event
from typing import TypeVar

from PREEMACS.errors import InputError
from PREEMACS.system.cgroups import cpu_quota
from PREEMACS.system.environment import environment

# Read by the libraries that have yet to load. TensorFlow's second pool only hands work to its first.
THREAD_VARIABLES = ("TF_NUM_INTRAOP_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "IGL_NUM_THREADS")
# Apple's BLAS reads this as numpy loads. threadpoolctl cannot reach it later, as `one_blas_thread` needs.
ONE_ACCELERATE_THREAD = {"VECLIB_MAXIMUM_THREADS": "1"}
HAS_ACCELERATE = sys.platform == "darwin"
TURN_SECONDS = 2e-4

Item = TypeVar("Item")
Result = TypeVar("Result")
_limit: int | None = None
_stop: ContextVar[Event | None] = ContextVar("stop", default=None)  # shared by nested calls of `together`


def available_cores() -> int:
    """Return how many cores this process can keep busy, within its cgroup's quota."""
    quota = cpu_quota()
    return min(_visible_cores(), ceil(quota)) if quota else _visible_cores()


def default_threads() -> int | None:
    """Return the limit for when the user gives none, or None if the libraries' own defaults are right.

    They count the cores that they see, and know nothing of a quota. Accelerate always needs its limit.
    A lower OMP_NUM_THREADS is kept.
    """
    if (cores := available_cores()) == _visible_cores() and not HAS_ACCELERATE:
        return None
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return int(asked) if asked.isdigit() and 0 < int(asked) < cores else cores


def thread_count() -> int:
    """Return how many threads `in_threads` uses."""
    return _limit or _visible_cores()


def limit_threads(count: int) -> None:
    """Bound our threads, BLAS, libigl and TensorFlow, which keeps its first count. ANTs always has one."""
    global _limit
    from threadpoolctl import threadpool_limits

    os.environ.update(_variables(count))
    threadpool_limits(count)
    _limit = count


@contextmanager
def limited_threads(count: int | None) -> Iterator[None]:
    """Apply `limit_threads` inside the block only. None sets no limit."""
    global _limit
    if not count:
        yield
        return
    from threadpoolctl import threadpool_limits

    _load_blas()  # if it loaded under the limit, it would keep it
    before = _limit
    with environment(**_variables(count)), threadpool_limits(count):
        try:
            limit_threads(count)
            yield
        finally:
            _limit = before


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread, since its rounding depends on their number."""
    from threadpoolctl import threadpool_limits

    _load_blas()  # only one that is loaded can be limited
    with threadpool_limits(1, "blas"):
        yield


@contextmanager
def threads_for(nprocs: int | None) -> Iterator[None]:
    """Use the cores that a user allows, with results that do not depend on their number."""
    with limited_threads(checked_cores(nprocs) or default_threads()), one_blas_thread():
        yield


def checked_cores(nprocs: int | None) -> int | None:
    if nprocs is not None and nprocs < 1:
        raise InputError(f"nprocs is {nprocs}: give 1 or more, or leave it out to use every core.")
    return nprocs


@contextmanager
def quick_turns() -> Iterator[None]:
    """Switch between threads sooner. Otherwise one waits 5 ms for Python's lock after each compiled call."""
    before = sys.getswitchinterval()
    sys.setswitchinterval(TURN_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(before)


def together(*tasks: Callable[[], Result]) -> list[Result]:
    """Do independent tasks with the help of any threads that are idle, and return their results.

    Of several errors, that of the first task is raised, as it would be on one core.
    """
    # A helper that is never needed stays queued, so these are emptied, and it holds on to nothing else.
    waiting, results, errors = list(enumerate(tasks))[::-1], dict[int, Result](), dict[int, BaseException]()
    count, stop, context = thread_count() - 1, _stop.get() or Event(), copy_context()
    context.run(_stop.set, stop)
    work = partial(_work, waiting, results, errors, stop)
    helpers = [_helpers(count).submit(context.copy().run, work) for _ in tasks[1 : count + 1]]
    try:
        context.run(work)
        wait([helper for helper in helpers if not helper.cancel()])
    except BaseException:  # an interrupt, which also ends the helpers' nested work at its next part
        stop.set()
        wait([helper for helper in helpers if not helper.cancel()])
        raise
    if errors:
        raise errors.pop(min(errors))
    if stop.is_set():
        raise CancelledError
    return [results.pop(number) for number in range(len(tasks))]


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Call a function on each item, as tasks that are done `together`. Calls may nest."""
    return together(*(partial(function, item) for item in items))


def in_parts(work: Callable[[slice], Result], count: int, size: int) -> list[Result]:
    """Call `work` on slices of about `size` among `count` rows. They are the same on any number of cores."""
    parts = max(round(count / max(size, 1)), 1)
    return in_threads(work, [slice(*ends) for ends in pairwise(count * n // parts for n in range(parts + 1))])


def _work(
    waiting: list[tuple[int, Callable[[], Result]]],
    results: dict[int, Result],
    errors: dict[int, BaseException],
    stop: Event,
) -> None:
    while not (errors or stop.is_set()):
        try:
            number, task = waiting.pop()
        except IndexError:  # asking first would leave time for another thread to take the last
            return
        try:
            results[number] = task()
        except Exception as error:
            errors[number] = error
    waiting.clear()


@cache
def _helpers(count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, "preemacs")


def _load_blas() -> None:
    with environment(**ONE_ACCELERATE_THREAD):
        import scipy.linalg  # noqa: F401


def _variables(count: int) -> dict[str, str]:
    return (
        dict.fromkeys(THREAD_VARIABLES, str(count)) | {"TF_NUM_INTEROP_THREADS": "1"} | ONE_ACCELERATE_THREAD
    )


def _visible_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
