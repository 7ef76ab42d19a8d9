"""A cache of files that an earlier stage of the same process has read."""

from collections.abc import Callable
from copy import deepcopy
from functools import lru_cache, wraps
from pathlib import Path
from typing import Any, TypeVar

from PREEMACS.system.files import checksum

Result = TypeVar("Result")


def remembered(count: int) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Cache a function's last `count` results while the files among its arguments stay the same.

    Each caller gets a copy of its own.
    """

    def decorate(read: Callable[..., Result]) -> Callable[..., Result]:
        cached = lru_cache(count)(lambda arguments, _: read(*arguments))

        @wraps(read)
        def remembering(*arguments: Any) -> Result:
            files = (one for one in arguments if isinstance(one, Path) and one.is_file())
            return deepcopy(cached(arguments, tuple(map(checksum, files))))

        return remembering

    return decorate
