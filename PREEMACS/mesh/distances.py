"""The exact Euclidean distance transform (Felzenszwalb and Huttenlocher 2012). SciPy's is much slower."""

import numpy as np

from PREEMACS.mesh.kernels import kernel

FAR = 1e12


def distance_to(region: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Return the distance from each voxel to the nearest in `region`, or a huge one if it is empty."""
    squares = np.where(region, 0, FAR)
    for step in spacing[::-1]:  # each pass moves the axis that it has done to the front
        lines = np.ascontiguousarray(squares).reshape(-1, squares.shape[-1])
        _lower_envelopes(lines, float(step) ** 2)
        squares = np.moveaxis(lines.reshape(squares.shape), -1, 0)
    return np.sqrt(squares, order="C")


@kernel(nogil=True, error_model="numpy")
def _lower_envelopes(lines: np.ndarray, width: float) -> None:
    """Replace each line by the lowest of the parabolas that stand on its values."""
    size = lines.shape[1]
    places, heights, begins = np.empty(size), np.empty(size), np.empty(size)
    for line in range(len(lines)):
        count = 0
        for place in range(size):
            height, begin = lines[line, place], -FAR
            if height == FAR:
                continue
            while count:
                last = places[count - 1]
                begin = ((height - heights[count - 1]) / (width * (place - last)) + place + last) / 2
                if begin > begins[count - 1]:
                    break
                count -= 1
            places[count], heights[count], begins[count] = place, height, begin
            count += 1
        for place in range(size - 1 if count else -1, -1, -1):
            while begins[count - 1] > place:
                count -= 1
            lines[line, place] = heights[count - 1] + width * (place - places[count - 1]) ** 2
