"""Making a solid with no handles or cavities, by growth through simple points.

The solid is face-connected and its background corner-connected (6, 26). Adding a simple voxel
never changes the topology of either, so whatever grows from one voxel is a ball.
"""

import heapq

import numpy as np
from scipy import ndimage

from PREEMACS.image.filters import gaussian
from PREEMACS.system.kernels import kernel

# A voxel's 3x3x3 neighbourhood is an integer with bit 9x + 3y + z set for each member.
_X, _Y, _Z = np.indices((3, 3, 3)).reshape(3, -1)
_STEPS = np.abs(_X - 1) + np.abs(_Y - 1) + np.abs(_Z - 1)
ALL_26, NEAREST_18, NEAREST_6, Y_LOW, Y_HIGH, Z_LOW, Z_HIGH = (
    int((1 << np.flatnonzero(members)).sum())
    for members in (_STEPS > 0, (_STEPS > 0) & (_STEPS < 3), _STEPS == 1, _Y < 2, _Y > 0, _Z < 2, _Z > 0)
)
REPAIR_BUDGETS = (2.0, 12.0, 60.0)  # in voxels of full certainty
FREE, QUEUED, GROWN = 0, 1, 2


def spherical_solid(probability: np.ndarray) -> np.ndarray:
    """Return the mask with the topology of a ball that is closest to `probability` > 0.5.

    A handle can be cut, or its hole plugged. Trying both within a rising budget lets the
    cheaper repair go first: a thin bridge is cut, while a pinhole in a sheet is plugged.
    """
    probability = np.pad(probability.astype("f4"), 2)
    solid = main_part(probability > 0.5)  # plugging would tie each loose piece on by a thread
    # Among equally sure voxels, those near the outline come last, which is where repairs belong.
    order = np.round(1 + 253 * (probability + gaussian(probability, (2, 2, 2))) / 2).astype("u1")
    # Blur hides thin sheets more often than it invents bridges, so a near miss is cheap to add.
    certainty = np.where(solid, 2 * probability - 0.7, (1 - 2 * probability) ** 2 + 0.02)
    solid = _with_cheap_changes(solid, _cut(solid, order), certainty, REPAIR_BUDGETS[0])
    for budget in REPAIR_BUDGETS:
        solid = _with_cheap_changes(solid, _plugged(solid, order), certainty, budget)
        ball = _cut(solid, order)
        solid = _with_cheap_changes(solid, ball, certainty, 2 * budget)
    return ball[2:-2, 2:-2, 2:-2]


def _with_cheap_changes(
    solid: np.ndarray, repaired: np.ndarray, certainty: np.ndarray, budget: float
) -> np.ndarray:
    changed = solid != repaired
    repairs, _ = ndimage.label(changed, np.ones((3, 3, 3)))
    cheap = np.bincount(repairs[changed], certainty[changed], minlength=1) <= budget
    return np.where(cheap[repairs], repaired, solid)


def main_part(solid: np.ndarray) -> np.ndarray:
    """Return the largest face-connected part of a mask."""
    parts, _ = ndimage.label(solid)
    return parts == 1 + np.bincount(parts[solid] - 1).argmax()


def without_cavities(solid: np.ndarray) -> np.ndarray:
    """Fill a mask's cavities in one pass. SciPy's binary_fill_holes takes one for each layer of voxels."""
    parts, _ = ndimage.label(np.pad(~solid, 1, constant_values=True))
    return parts[1:-1, 1:-1, 1:-1] != parts[0, 0, 0]


def _cut(solid: np.ndarray, order: np.ndarray) -> np.ndarray:
    priority = order * main_part(solid)
    state = np.zeros(solid.shape, "u1")
    state.flat[priority.argmax()] = GROWN
    return _grow(state, priority, True)


def _plugged(solid: np.ndarray, order: np.ndarray) -> np.ndarray:
    state = np.pad(np.zeros(np.subtract(solid.shape, 2), "u1"), 1, constant_values=GROWN)
    return ~_grow(state, (255 - order) * ~solid, False)


@kernel(nogil=True)
def _grow(state: np.ndarray, priority: np.ndarray, is_solid: bool) -> np.ndarray:
    """Extend the GROWN voxels into those of nonzero priority, highest first, then oldest first."""
    _, rows, columns = state.shape
    offsets = ((_X - 1) * rows + _Y - 1) * columns + _Z - 1
    flat, rank = state.reshape(-1), priority.reshape(-1)
    queue, age = [(0, 0)][:0], 0
    for seed in np.flatnonzero(flat):
        for offset in offsets:
            voxel = seed + offset
            if 0 <= voxel < flat.size and flat[voxel] == FREE and rank[voxel]:
                flat[voxel], age = QUEUED, age + 1
                heapq.heappush(queue, (age - (int(rank[voxel]) << 40), voxel))
    while queue:
        voxel = heapq.heappop(queue)[1]
        grown = 0
        for bit in range(27):
            grown |= int(flat[voxel + offsets[bit]] == GROWN) << bit
        if not is_simple(grown if is_solid else ~grown):
            flat[voxel] = FREE  # it is queued again when a neighbour joins
            continue
        flat[voxel] = GROWN
        for offset in offsets:
            if flat[voxel + offset] == FREE and rank[voxel + offset]:
                flat[voxel + offset], age = QUEUED, age + 1
                heapq.heappush(queue, (age - (int(rank[voxel + offset]) << 40), voxel + offset))
    return state == GROWN


@kernel(nogil=True)
def is_simple(solid: int) -> bool:
    """Return whether the centre touches just one piece of solid and one of background (Bertrand 1994)."""
    touching, background = solid & NEAREST_6, ~solid & ALL_26
    if touching == 0 or background == 0:
        return False
    if touching & ~_flood(touching & -touching, solid & NEAREST_18, False):
        return False
    return _flood(background & -background, background, True) == background


@kernel(nogil=True)
def _flood(reached: int, allowed: int, by_corners: bool) -> int:
    while True:
        spread = reached | (reached & Z_LOW) << 1 | (reached & Z_HIGH) >> 1
        source = spread if by_corners else reached
        spread |= (source & Y_LOW) << 3 | (source & Y_HIGH) >> 3
        source = spread if by_corners else reached
        spread = (spread | source << 9 | source >> 9) & allowed
        if spread == reached:
            return reached
        reached = spread
