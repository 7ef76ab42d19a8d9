"""Undoing the ways in which converters garble a scan's values: grey stored as colour, and overflow."""

from pathlib import Path

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from scipy import ndimage

from PREEMACS.errors import InputError
from PREEMACS.scans.intensities import SHIFTED_SHARE

SIGNED_BITS = (8, 12, 16, 32)  # 12 is DICOM's
NEAR_LIMIT = 0.9  # values that wrapped around reach both ends of their type's range
# Once this share of the negative voxels has wrapped, the rest are lone spikes that have wrapped too.
ALL_WRAPPED_SHARE = 0.95
GREY_SPREAD = 4  # lossy compression leaves the channels of grey this far apart, out of 255
MAX_COLOURED_SHARE = 0.01  # this share of the lit voxels may be coloured, as by burnt-in lettering


def grey_levels(colours: np.ndarray, path: Path) -> np.ndarray:
    """Return the one value of each RGB or RGBA voxel. An image with true colours is refused."""
    channels = (structured_to_unstructured(colours) if colours.dtype.names else colours)[..., :3]
    darkest, brightest = channels.min(-1), channels.max(-1)
    if np.count_nonzero(brightest - darkest > GREY_SPREAD) > MAX_COLOURED_SHARE * np.count_nonzero(brightest):
        raise InputError(f"{path} is a colour image: pass the grey scan that it was made from.")
    return channels.mean(-1, dtype="f4")


def unwrap(data: np.ndarray, slope: float = 1.0) -> list[str]:
    """Restore, in place, bright tissue that overflowed a signed integer type, and return a warning of it.

    A patch of negative voxels has wrapped if adding the type's range brings it nearer to its surroundings.
    `slope` is what the stored integers were multiplied by.
    """
    lowest, highest = float(data.min()), float(data.max())
    spans = (abs(slope) * 2.0**bits for bits in SIGNED_BITS)
    span = next((span for span in spans if max(-lowest, highest) <= 1.0001 * span / 2), np.inf)
    if not min(-lowest, highest) > NEAR_LIMIT * span / 2:
        return []
    if np.mean(data < 0) > SHIFTED_SHARE:  # a signed scan, such as MP2RAGE, whose noise spans the range
        return []
    patches, count = ndimage.label(data < 0)
    gains = np.zeros(count + 1)
    for axis in range(3):
        labels, values = np.moveaxis(patches, axis, 0), np.moveaxis(data, axis, 0)
        for own, other in ((np.s_[1:], np.s_[:-1]), (np.s_[:-1], np.s_[1:])):
            # The lowest value is often padding, which no tissue resembles.
            edge = (labels[own] > 0) & (labels[other] == 0) & (values[own] > lowest)
            steps = values[other][edge] - values[own][edge]
            gains += np.bincount(labels[own][edge], steps - span / 2, count + 1)
    wrapped = (gains > 0)[patches]
    if wrapped.sum() > ALL_WRAPPED_SHARE * np.count_nonzero(patches):
        wrapped = patches > 0
    data[wrapped] += span
    doubt = f"has {wrapped.sum():,} bright voxels that wrapped around to negative values, and were restored."
    return [doubt] if wrapped.any() else []
