"""A cached property for objects that several threads work on."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class cached(Generic[Value]):
    """Like `functools.cached_property`, which in Python 3.11 makes all objects of a class take turns."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, owner: Any, _: type | None = None) -> Value:
        return self if owner is None else vars(owner).setdefault(self._compute.__name__, self._compute(owner))  # type: ignore[return-value]
