"""Arithmetic on long arrays, in parts that stay in a core's cache and that several cores can share."""

from collections.abc import Callable

import numpy as np

from PREEMACS.system.threads import in_parts

PART_VALUES = 130_000  # in the widest array


def by_rows(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """Return `function(*arrays)`, where each row of the result depends on that row of the arrays alone."""
    first = function(*(array[:1] for array in arrays))
    result = np.empty((len(arrays[0]), *first.shape[1:]), first.dtype)

    def fill(own: slice) -> None:
        result[own] = function(*(array[own] for array in arrays))

    in_parts(fill, len(result), PART_VALUES // max(1, *(array[:1].size for array in (first, *arrays))))
    return result


def row_sums(values: np.ndarray, columns: list[int] | slice = slice(None)) -> np.ndarray:
    """Sum some columns of (..., column), as a product, since numpy is slow to sum short rows."""
    chosen = np.zeros(values.shape[-1], "f4")
    chosen[columns] = 1
    return (values.reshape(-1, len(chosen)) @ chosen).reshape(values.shape[:-1])
