"""Finding faces that cross, and moving a mesh so that none do."""

import numpy as np

from PREEMACS.mesh.mesh import Mesh
from PREEMACS.system.kernels import kernel
from PREEMACS.system.threads import in_parts

CELL_SIZE = 2.0  # the width of a cell of the search grid, in mean face widths
FEW_FACES = 0.25  # when a larger share moves, it is quicker to test them all
LANES = 8  # numbers that a processor compares in one instruction
PART_CELLS = 20_000
ANY_AXIS = (0.36, 0.48, 0.8)  # the turns around a vertex are counted from this arbitrary direction

Vector = tuple[float, float, float]
Triangle = tuple[Vector, Vector, Vector]
Grid = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def intersecting_faces(mesh: Mesh) -> np.ndarray:
    everything = np.ones(len(mesh.faces), bool)
    return _crossings(mesh.points, mesh.faces, everything, _search_grid(mesh.points, mesh.points, mesh.faces))


def move_without_crossing(mesh: Mesh, target: np.ndarray) -> tuple[Mesh, np.ndarray]:
    """Move a mesh to `target` where no faces would cross. Return it and the vertices held back."""
    points = target.astype("f4").astype("f8")  # what is checked is what a file will hold
    grid = _search_grid(mesh.points, points, mesh.faces)
    blocked = np.zeros(len(points), bool)
    changed = _touching(mesh.faces, np.logical_or.reduce(list((points != mesh.points).T)))
    changed |= changed.mean() > FEW_FACES
    while changed.any():
        culprits = np.zeros(len(points), bool)
        culprits[mesh.faces[_crossings(points, mesh.faces, changed, grid)]] = True
        culprits &= ~blocked
        points[culprits] = mesh.points[culprits]
        blocked |= culprits
        changed = _touching(mesh.faces, culprits)
    return mesh.at(points), blocked


def _touching(faces: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    a, b, c = vertices.take(faces).T
    return a | b | c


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


def _search_grid(before: np.ndarray, after: np.ndarray, faces: np.ndarray) -> Grid:
    """Bin faces by the box that they sweep, in cell units, so the grid holds for any partial move."""
    boxes = _boxes(before, after, faces, np.empty((len(faces), 6), "f4"))
    cell_mm = CELL_SIZE * (boxes[::16, 3:] - boxes[::16, :3]).mean()
    shape = np.zeros(3, "i8")
    _to_cells(boxes, cell_mm, shape)
    # A counting sort: size each cell, then fill it from its end.
    starts = np.zeros(shape.prod() + 1, "i8")
    _bin(boxes, shape, starts, np.empty(0, "i4"))
    starts = starts.cumsum()
    members = np.empty(starts[-1], "i4")
    _bin(boxes, shape, starts, members)
    return boxes, shape, starts, members


def _crossings(points: np.ndarray, faces: np.ndarray, suspects: np.ndarray, grid: Grid) -> np.ndarray:
    """Return a mask of both faces of every crossing pair that includes a suspect."""
    crossing = np.zeros(len(faces), bool)
    is_plain = _plain_fans(points, faces) if suspects.all() else np.zeros(len(points), bool)
    cells = np.flatnonzero(np.diff(grid[2]) > 1)

    room = np.diff(grid[2]).max() + LANES

    def search(own: slice) -> None:
        _mark_crossings(points, faces, cells[own], room, suspects, is_plain, grid, crossing)

    in_parts(search, len(cells), PART_CELLS)
    return crossing


@kernel(nogil=True)
def _boxes(before: np.ndarray, after: np.ndarray, faces: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    for face in range(len(faces)):
        a, b, c = np.uint64(faces[face, 0]), np.uint64(faces[face, 1]), np.uint64(faces[face, 2])
        for axis in range(3):
            p, q, r, s, t, u = (
                before[a, axis],
                before[b, axis],
                before[c, axis],
                after[a, axis],
                after[b, axis],
                after[c, axis],
            )
            boxes[face, axis], boxes[face, axis + 3] = min(p, q, r, s, t, u), max(p, q, r, s, t, u)
    return boxes


@kernel(nogil=True, error_model="numpy")
def _to_cells(boxes: np.ndarray, cell_mm: np.float32, shape: np.ndarray) -> None:
    """Put the boxes in cell units from their lowest corner, and fill in the `shape` that holds them."""
    x, y, z = boxes[0, 0], boxes[0, 1], boxes[0, 2]
    for face in range(len(boxes)):
        x, y, z = min(x, boxes[face, 0]), min(y, boxes[face, 1]), min(z, boxes[face, 2])
    origin, scale = (x, y, z, x, y, z), np.float32(1) / cell_mm
    for face in range(len(boxes)):
        for side in range(6):
            boxes[face, side] = (boxes[face, side] - origin[side]) * scale
        for axis in range(3):
            shape[axis] = max(shape[axis], int(boxes[face, axis + 3]) + 1)


@kernel(nogil=True)
def _bin(boxes: np.ndarray, shape: np.ndarray, starts: np.ndarray, members: np.ndarray) -> None:
    for face in range(len(boxes)):
        for i in range(int(boxes[face, 0]), int(boxes[face, 3]) + 1):
            for j in range(int(boxes[face, 1]), int(boxes[face, 4]) + 1):
                for k in range(int(boxes[face, 2]), int(boxes[face, 5]) + 1):
                    cell = (i * shape[1] + j) * shape[2] + k
                    if len(members):
                        starts[cell] -= 1
                        members[starts[cell]] = face
                    else:
                        starts[cell] += 1


@kernel(nogil=True)
def _plain_fans(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Mark the vertices whose faces go once round the normal without folding, and so cannot cross."""
    normals, turns = np.zeros_like(points), np.zeros(len(points), np.int32)
    for face in range(len(faces)):
        a, b, c = _triangle(points, faces, face)
        p, q = _between(a, b), _between(a, c)
        for corner in range(3):
            vertex = faces[face, corner]
            normals[vertex, 0] += p[1] * q[2] - p[2] * q[1]
            normals[vertex, 1] += p[2] * q[0] - p[0] * q[2]
            normals[vertex, 2] += p[0] * q[1] - p[1] * q[0]
    for face in range(len(faces)):
        a, b, c = _triangle(points, faces, face)
        for corner in range(3):
            vertex, p, q = faces[face, corner], _between(a, b), _between(a, c)
            normal = normals[vertex, 0], normals[vertex, 1], normals[vertex, 2]
            turns[vertex] += (_volume(normal, ANY_AXIS, p) < 0) & (_volume(normal, ANY_AXIS, q) >= 0)
            turns[vertex] += 2 * (_volume(normal, p, q) <= 0)
            a, b, c = b, c, a
    return turns == 1


@kernel(nogil=True)
def _mark_crossings(
    points: np.ndarray,
    faces: np.ndarray,
    cells: np.ndarray,
    room: int,
    suspects: np.ndarray,
    is_plain: np.ndarray,
    grid: Grid,
    crossing: np.ndarray,
) -> None:
    """Mark the crossing faces in `cells`. A pair is tested once, where its boxes' overlap begins."""
    boxes, shape, starts, members = grid
    box, fans = np.zeros((6, room), np.float32), np.zeros((6, room), np.int32)
    flags, near = np.zeros(room, np.int32), np.zeros(room, np.int32)
    for cell in cells:
        own = members[starts[cell] : starts[cell + 1]]
        has_suspect = False
        for face in own:
            has_suspect |= suspects[face]
        if not has_suspect:
            continue
        corner = cell // shape[2] // shape[1], cell // shape[2] % shape[1], cell % shape[2]
        for slot, face in enumerate(own):  # side by side, so that several are compared at once
            flags[slot] = 8 * suspects[face]
            for axis in range(3):
                box[axis, slot], box[axis + 3, slot] = boxes[face, axis], boxes[face, axis + 3]
                flags[slot] |= (boxes[face, axis] >= corner[axis]) << axis
                fans[axis, slot] = faces[face, axis] if is_plain[faces[face, axis]] else -1 - slot
        for first in range(1, len(own)):
            x0, y0, z0 = box[0, first], box[1, first], box[2, first]
            x1, y1, z1 = box[3, first], box[4, first], box[5, first]
            a, b, c, flag = fans[0, first], fans[1, first], fans[2, first], flags[first]
            for n in range((first + LANES - 1) // LANES * LANES):
                overlap = (box[0, n] <= x1) & (box[1, n] <= y1) & (box[2, n] <= z1)
                overlap &= (box[3, n] >= x0) & (box[4, n] >= y0) & (box[5, n] >= z0)
                for side in range(3):
                    overlap &= (fans[side, n] != a) & (fans[side, n] != b) & (fans[side, n] != c)
                near[n] = overlap & (flags[n] | flag == 15)
            for second in range(first):
                if near[second]:
                    one, other = _triangle(points, faces, own[first]), _triangle(points, faces, own[second])
                    if _pierces(one, other) or _pierces(other, one):
                        crossing[own[first]] = crossing[own[second]] = True


@kernel(inline="always")
def _triangle(points: np.ndarray, faces: np.ndarray, face: int) -> Triangle:
    a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
    return (
        (points[a, 0], points[a, 1], points[a, 2]),
        (points[b, 0], points[b, 1], points[b, 2]),
        (points[c, 0], points[c, 1], points[c, 2]),
    )


@kernel()
def _pierces(triangle: Triangle, target: Triangle) -> bool:
    """Return whether an edge of `triangle` goes through `target`, other than by ending on a corner."""
    a, b, c = triangle
    first, second = _between(target[0], target[1]), _between(target[0], target[2])
    # Only an edge with its ends on both sides of the target's plane needs the full test.
    u = 0.0 if a in target else _volume(_between(target[0], a), first, second)
    v = 0.0 if b in target else _volume(_between(target[0], b), first, second)
    w = 0.0 if c in target else _volume(_between(target[0], c), first, second)
    return (
        (u * v < 0 and _passes(a, b, target))
        or (v * w < 0 and _passes(b, c, target))
        or (w * u < 0 and _passes(c, a, target))
    )


@kernel()
def _passes(start: Vector, end: Vector, target: Triangle) -> bool:
    """Return whether the line through an edge meets a triangle."""
    a, b, c = target
    p, q, r, edge = _between(start, a), _between(start, b), _between(start, c), _between(start, end)
    u, v, w = _volume(edge, p, q), _volume(edge, q, r), _volume(edge, r, p)
    return min(u, v, w) >= 0 or max(u, v, w) <= 0


@kernel()
def _between(start: Vector, end: Vector) -> Vector:
    return end[0] - start[0], end[1] - start[1], end[2] - start[2]


@kernel()
def _volume(a: Vector, b: Vector, c: Vector) -> float:
    return (
        a[0] * (b[1] * c[2] - b[2] * c[1])
        + a[1] * (b[2] * c[0] - b[0] * c[2])
        + a[2] * (b[0] * c[1] - b[1] * c[0])
    )
