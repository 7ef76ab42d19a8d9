"""The residual U-Net that reads the cortex's two boundaries, and their errors, from the scans."""

from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from PREEMACS.networks.arrays import load_arrays
from PREEMACS.networks.backend import as_graph, keras
from PREEMACS.networks.convolution import CubeConv, joined, residual_block
from PREEMACS.networks.scales import boundary_weights
from PREEMACS.system.files import checksum
from PREEMACS.system.memory import return_freed_memory

CHANNELS = 12
WIDTHS = (16, 32, 64)
SIZE_MULTIPLE = 2 ** (len(WIDTHS) - 1)
DISTANCES_MM, LOG_ERRORS_MM = slice(0, 2), slice(2, 4)  # the outputs, each for white and pial
USUAL_LOG_ERROR_MM = -2.3
ENTRY, EXIT = "entry", "exit"  # the layers before and after the levels of half and quarter size
SLAB_VOXELS = 500_000  # the full-size layers see this many voxels in one call
# How many voxels the first and the last full-size layers see to each side, rounded up to even.
ENTRY_REACH, EXIT_REACH = 2, 4


def build_boundary_net(dtype: str = "float32") -> keras.Model:
    """Build the untrained network. A voxel depends only on its neighbourhood, so it can learn from cubes."""
    layers, scans = keras.layers, keras.Input((None, None, None, CHANNELS))
    full = CubeConv(WIDTHS[0], activation="relu", dtype=dtype)(scans)
    half = _plain_block(layers.Conv3D(WIDTHS[1], 2, strides=2, dtype=dtype, name=ENTRY)(full), dtype)
    quarter = _plain_block(layers.Conv3D(WIDTHS[2], 2, strides=2, dtype=dtype)(half), dtype)
    quarter = residual_block(_plain_block(quarter, dtype), dtype)
    half = residual_block(_plain_block(joined(quarter, half, dtype), dtype), dtype)
    half = layers.Identity(name=EXIT, dtype=dtype)(half)
    full = residual_block(joined(half, full, dtype), dtype)
    distances = layers.Dense(2, dtype="float32")(full)
    # Errors are broad, so they also get the wider features of the level below.
    doubt = layers.ReLU(dtype=dtype)(joined(half, layers.Dense(WIDTHS[0], dtype=dtype)(full), dtype))
    usual = keras.initializers.Constant(USUAL_LOG_ERROR_MM)
    log_errors = layers.Dense(2, kernel_initializer="zeros", bias_initializer=usual)(doubt)
    return keras.Model(scans, layers.Concatenate()([distances, log_errors]))


def _plain_block(features: keras.KerasTensor, dtype: str) -> keras.KerasTensor:
    width = features.shape[-1]
    change = CubeConv(width, activation="relu", dtype=dtype)(features)
    change = CubeConv(width, kernel_initializer="zeros", use_bias=False, dtype=dtype)(change)
    return keras.layers.Add(dtype=dtype)([features, change])


def trained_boundary_net(weights: Path | None = None) -> keras.Model:
    """Load the installed weights or others."""
    model = build_boundary_net()
    model.set_weights(load_arrays(weights or boundary_weights()))
    return model


class BoundaryNet:
    """Runs the trained network.

    Its full-size layers see one slab at a time, which saves memory and changes no result.
    """

    def __init__(self, model: keras.Model) -> None:
        entry, coarse = (model.get_layer(name).output for name in (ENTRY, EXIT))
        parts = (model.input, entry), (entry, coarse), ([model.input, coarse], model.output)
        self._down, self._coarse, self._up = (as_graph(keras.Model(*ends)) for ends in parts)

    @staticmethod
    def trained(weights: Path | None = None) -> "BoundaryNet":
        """Load the installed weights or others. The gate and the surfaces share what is loaded."""
        return _loaded(path := weights or boundary_weights(), checksum(path))

    def opposite_views(self, channels: np.ndarray) -> np.ndarray:
        """Return the outputs (view, x, y, z, 4) from the input as it is, and reversed along every axis."""
        shape = channels.shape[:3]
        views = np.empty((2, *(size + -size % SIZE_MULTIPLE for size in shape), 4), "f4")
        for view, step in zip(views, (1, -1), strict=True):
            rows = np.arange(len(view)).clip(max=shape[0] - 1)[::step]
            self._fill(view[::step, ::step, ::step], partial(_slab, channels, rows, step))
        return views[:, *map(slice, shape)]

    def _fill(self, outputs: np.ndarray, slab: Callable[[int, int], np.ndarray]) -> None:
        size = 2 * max(SLAB_VOXELS // outputs[0, ..., 0].size // 2, EXIT_REACH)
        spans = [(start, start + size) for start in range(0, len(outputs), size)]
        coarse = np.empty((1, *np.floor_divide(outputs.shape[:3], 2), WIDTHS[1]), "f4")
        for start, stop in spans:
            found = self._down(slab(low := max(start - ENTRY_REACH, 0), stop + ENTRY_REACH))
            coarse[:, start // 2 : stop // 2] = found[:, (start - low) // 2 : (stop - low) // 2]
        return_freed_memory()
        coarse = self._coarse(coarse)
        return_freed_memory()
        for start, stop in spans:
            low, high = max(start - EXIT_REACH, 0), stop + EXIT_REACH
            found = self._up(slab(low, high), coarse[:, low // 2 : high // 2])
            outputs[start:stop] = found[0, start - low : stop - low]


def _slab(channels: np.ndarray, rows: np.ndarray, step: int, start: int, stop: int) -> np.ndarray:
    """Return a batch of some of the `rows`, extended as by `whole_blocks`, and reversed if `step` is -1."""
    (ny, nz), chosen = channels.shape[1:3], rows[start:stop]
    slab = np.empty((1, len(chosen), ny + -ny % SIZE_MULTIPLE, nz + -nz % SIZE_MULTIPLE, CHANNELS), "f4")
    for plane, row in zip(slab[0, :, ::step, ::step], chosen, strict=True):
        plane[:ny, :nz] = channels[row]
        plane[ny:, :nz] = channels[row, -1]
        plane[:, nz:] = plane[:, nz - 1 : nz]
    return slab


@lru_cache(1)
def _loaded(weights: Path, _checksum: str) -> BoundaryNet:
    return BoundaryNet(trained_boundary_net(weights))
