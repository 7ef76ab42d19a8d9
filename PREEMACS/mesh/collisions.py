"""Finding faces that cross, and moving a mesh so that none do."""

import numpy as np
from numba import njit, prange

from PREEMACS.mesh.mesh import Mesh

CELL_SIZE = 2.0  # of the search grid, in mean face widths

Vector = tuple[float, float, float]


def intersecting_faces(mesh: Mesh) -> np.ndarray:
    everything = np.ones(len(mesh.faces), bool)
    return _crossings(
        mesh.points, mesh.faces, everything, *_search_grid(mesh.points, mesh.points, mesh.faces)
    )


def move_without_crossing(mesh: Mesh, target: np.ndarray) -> tuple[Mesh, np.ndarray]:
    """Move to `target`, except for the vertices whose faces would cross, which are returned too."""
    points = target.astype("f4").astype("f8")  # what is checked is what a file will hold
    grid = _search_grid(mesh.points, points, mesh.faces)
    blocked = np.zeros(len(points), bool)
    changed = np.ones(len(mesh.faces), bool)
    while changed.any():
        culprits = np.zeros(len(points), bool)
        culprits[mesh.faces[_crossings(points, mesh.faces, changed, *grid)]] = True
        culprits &= ~blocked
        points[culprits] = mesh.points[culprits]
        blocked |= culprits
        changed = culprits[mesh.faces[:, 0]] | culprits[mesh.faces[:, 1]] | culprits[mesh.faces[:, 2]]
    return mesh.at(points), blocked


def untangled(mesh: Mesh, rounds: int = 40) -> Mesh:
    """Smooth around crossing faces, ever more widely, until none is left or the rounds are spent."""
    for attempt in range(rounds):
        mesh = mesh.at(mesh.points.astype("f4"))
        tangled = np.zeros(len(mesh.points))
        tangled[mesh.faces[intersecting_faces(mesh)]] = 1
        if not tangled.any():
            break
        near = np.flatnonzero(mesh.smooth(tangled, attempt // 4))
        points, averaging = mesh.points.copy(), mesh.averaging[near]
        for _ in range(2 + attempt // 2):
            points[near] = (points[near] + averaging @ points) / 2
        mesh = mesh.at(points)
    return mesh


@njit(cache=True, nogil=True)
def _search_grid(before: np.ndarray, after: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, ...]:
    """Bin faces by the box that they sweep, in cell units, so the grid holds for any partial move."""
    boxes = np.empty((len(faces), 2, 3), np.float32)
    for face in range(len(faces)):
        a, b, c = faces[face]
        for axis in range(3):
            ends = (
                before[a, axis],
                before[b, axis],
                before[c, axis],
                after[a, axis],
                after[b, axis],
                after[c, axis],
            )
            boxes[face, 0, axis], boxes[face, 1, axis] = min(ends), max(ends)
    cell = CELL_SIZE * (boxes[:, 1] - boxes[:, 0]).mean()
    shape = np.empty(3, np.int64)
    for axis in range(3):
        boxes[:, :, axis] = (boxes[:, :, axis] - boxes[:, 0, axis].min()) / cell
        shape[axis] = int(boxes[:, 1, axis].max()) + 1
    starts = np.zeros(shape.prod() + 1, np.int64)
    members = np.empty(0, np.int32)
    for filling in (False, True):  # a counting sort
        for face in range(len(faces)):
            for i in range(int(boxes[face, 0, 0]), int(boxes[face, 1, 0]) + 1):
                for j in range(int(boxes[face, 0, 1]), int(boxes[face, 1, 1]) + 1):
                    for k in range(int(boxes[face, 0, 2]), int(boxes[face, 1, 2]) + 1):
                        index = (i * shape[1] + j) * shape[2] + k
                        starts[index] += -1 if filling else 1
                        if filling:
                            members[starts[index]] = face
        if not filling:
            starts = np.cumsum(starts)
            members = np.empty(starts[-1], np.int32)
    return boxes, shape, starts, members


@njit(cache=True, parallel=True)
def _crossings(
    points: np.ndarray,
    faces: np.ndarray,
    suspects: np.ndarray,
    boxes: np.ndarray,
    shape: np.ndarray,
    starts: np.ndarray,
    members: np.ndarray,
) -> np.ndarray:
    """Both faces of every crossing pair that includes a suspect."""
    crossing = np.zeros(len(faces), np.bool_)
    listed = np.flatnonzero(suspects)
    for n in prange(len(listed)):
        face = listed[n]
        x0, y0, z0 = boxes[face, 0, 0], boxes[face, 0, 1], boxes[face, 0, 2]
        x1, y1, z1 = boxes[face, 1, 0], boxes[face, 1, 1], boxes[face, 1, 2]
        for i in range(int(x0), int(x1) + 1):
            for j in range(int(y0), int(y1) + 1):
                for k in range(int(z0), int(z1) + 1):
                    index = (i * shape[1] + j) * shape[2] + k
                    for slot in range(starts[index], starts[index + 1]):
                        other = members[slot]
                        if other <= face and suspects[other]:
                            continue
                        x, y, z = (
                            max(x0, boxes[other, 0, 0]),
                            max(y0, boxes[other, 0, 1]),
                            max(z0, boxes[other, 0, 2]),
                        )
                        overlap = (
                            (x <= min(x1, boxes[other, 1, 0]))
                            & (y <= min(y1, boxes[other, 1, 1]))
                            & (z <= min(z1, boxes[other, 1, 2]))
                        )
                        # A pair is tested once, in the cell where its overlap begins.
                        first_cell = (x >= i) & (y >= j) & (z >= k)
                        if overlap & first_cell and (
                            _pierces(points, faces, face, other) or _pierces(points, faces, other, face)
                        ):
                            crossing[face] = crossing[other] = True
    return crossing


@njit(cache=True, inline="always")
def _pierces(points: np.ndarray, faces: np.ndarray, face: int, target: int) -> bool:
    """Whether an edge of `face` passes through `target`, not counting edges that end on its corners."""
    a, b, c = faces[target, 0], faces[target, 1], faces[target, 2]
    for corner in range(3):
        start, end = faces[face, corner], faces[face, (corner + 1) % 3]
        if (start == a) | (start == b) | (start == c) | (end == a) | (end == b) | (end == c):
            continue
        p, q, r = _between(points, start, a), _between(points, start, b), _between(points, start, c)
        edge = _between(points, start, end)
        u, v, w = _volume(edge, p, q), _volume(edge, q, r), _volume(edge, r, p)
        if (
            (min(u, v, w) >= 0 or max(u, v, w) <= 0)
            and u + v + w != 0
            and 0 <= _volume(p, q, r) / (u + v + w) <= 1
        ):
            return True
    return False


@njit(cache=True, inline="always")
def _between(points: np.ndarray, start: int, end: int) -> Vector:
    return (
        points[end, 0] - points[start, 0],
        points[end, 1] - points[start, 1],
        points[end, 2] - points[start, 2],
    )


@njit(cache=True, inline="always")
def _volume(a: Vector, b: Vector, c: Vector) -> float:
    return (
        a[0] * (b[1] * c[2] - b[2] * c[1])
        + a[1] * (b[2] * c[0] - b[0] * c[2])
        + a[2] * (b[0] * c[1] - b[1] * c[0])
    )
