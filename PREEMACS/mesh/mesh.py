"""The one mesh type, and what can be measured on it."""

from dataclasses import dataclass

import igl
import numpy as np
from scipy import sparse

from PREEMACS.system.caching import cached
from PREEMACS.system.kernels import kernel


@dataclass(frozen=True)
class Mesh:
    """A triangle mesh, with `points` (n, 3) in mm and `faces` (m, 3) that wind outwards."""

    points: np.ndarray
    faces: np.ndarray

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", np.ascontiguousarray(self.points, "f8"))
        object.__setattr__(self, "faces", np.ascontiguousarray(self.faces, "i8"))

    def at(self, points: np.ndarray) -> "Mesh":
        """Return a mesh with the same faces on other points."""
        moved = Mesh(points, self.faces)
        moved.__dict__["averaging"] = self.averaging
        return moved

    def midway_to(self, other: "Mesh") -> "Mesh":
        """Return the mesh halfway to one with the same faces, as the midthickness is from white to pial."""
        return self.at((self.points + other.points) / 2)

    def mirrored(self) -> "Mesh":
        return Mesh(self.points * [-1, 1, 1], self.faces[:, ::-1])

    @cached
    def averaging(self) -> sparse.csr_array:
        """The matrix that replaces each vertex's value by the mean of its neighbours'."""
        edges = sparse.csr_array(igl.adjacency_matrix(self.faces), dtype="f8")
        return sparse.csr_array(edges / edges.sum(1)[:, None])

    @cached
    def area_vectors(self) -> np.ndarray:
        """Each face's normal times its area, (m, 3)."""
        return _area_vectors(self.points, self.faces)

    @cached
    def normals(self) -> np.ndarray:
        return _normals(self.points, self.faces)

    @property
    def face_areas(self) -> np.ndarray:
        return np.sqrt(dot(self.area_vectors, self.area_vectors))

    @property
    def vertex_areas(self) -> np.ndarray:
        return self.sum_at_vertices(self.face_areas[:, None])[:, 0] / 3

    @property
    def euler(self) -> int:
        return len(self.points) - self.averaging.nnz // 2 + len(self.faces)

    def sum_at_vertices(self, face_values: np.ndarray) -> np.ndarray:
        return _sum_at_vertices(face_values, self.faces, len(self.points))

    def smooth(self, values: np.ndarray, rounds: int) -> np.ndarray:
        """Diffuse vertex values. The reach is about half an edge times the root of `rounds`."""
        if sparse.issparse(values):
            for _ in range(rounds):
                values = 0.25 * values + 0.75 * (self.averaging @ values)
            return values
        columns = np.array(values, "f8", order="C").reshape(len(values), -1)
        return _smoothed(columns, self.averaging.indptr, self.averaging.indices, rounds).reshape(values.shape)

    def smooth_within(self, values: np.ndarray, known: np.ndarray, rounds: int) -> np.ndarray:
        """Smooth one value per vertex, giving no weight to those that are not `known`."""
        total, weight = self.smooth(np.stack([np.where(known, values, 0), known], 1), rounds).T
        return total / weight.clip(1e-9)

    def distance_to(self, points: np.ndarray) -> np.ndarray:
        return np.sqrt(igl.point_mesh_squared_distance(points, self.points, self.faces)[0])

    def mean_curvature(self) -> np.ndarray:
        """Return each vertex's mean curvature in 1/mm, positive where the surface is convex."""
        pull = igl.cotmatrix(self.points, self.faces) @ self.points
        return -self.smooth(dot(pull, self.normals), 3) / (2 * self.smooth(self.vertex_areas, 3))


def join(first: Mesh, second: Mesh) -> Mesh:
    faces = np.vstack([first.faces, second.faces + len(first.points)])
    return Mesh(np.vstack([first.points, second.points]), faces)


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", first, second)


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.sqrt(dot(vectors, vectors))[..., None] + 1e-30)


@kernel(nogil=True, error_model="numpy")
def _smoothed(values: np.ndarray, starts: np.ndarray, neighbours: np.ndarray, rounds: int) -> np.ndarray:
    before = np.empty_like(values)
    for _ in range(rounds):
        before, values = values, before
        for vertex in range(len(values)):
            share = 0.75 / (starts[vertex + 1] - starts[vertex])
            for column in range(values.shape[1]):
                total = 0.0
                for slot in range(starts[vertex], starts[vertex + 1]):
                    total += before[np.uint64(neighbours[np.uint64(slot)]), column]
                values[vertex, column] = 0.25 * before[vertex, column] + share * total
    return values


@kernel(nogil=True)
def _area_vectors(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    vectors = np.empty((len(faces), 3))
    for face in range(len(faces)):
        # Unsigned indices need no test for wrapping.
        a, b, c = np.uint64(faces[face, 0]), np.uint64(faces[face, 1]), np.uint64(faces[face, 2])
        p, q, r = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1], points[b, 2] - points[a, 2]
        u, v, w = points[c, 0] - points[a, 0], points[c, 1] - points[a, 1], points[c, 2] - points[a, 2]
        vectors[face, 0], vectors[face, 1], vectors[face, 2] = (
            (q * w - r * v) / 2,
            (r * u - p * w) / 2,
            (p * v - q * u) / 2,
        )
    return vectors


@kernel(nogil=True, error_model="numpy")
def _normals(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    sums = _sum_at_vertices(_area_vectors(points, faces), faces, len(points))
    for vertex in range(len(sums)):
        length = np.sqrt(sums[vertex, 0] ** 2 + sums[vertex, 1] ** 2 + sums[vertex, 2] ** 2) + 1e-30
        for axis in range(3):
            sums[vertex, axis] /= length
    return sums


@kernel(nogil=True)
def _sum_at_vertices(values: np.ndarray, faces: np.ndarray, count: int) -> np.ndarray:
    sums = np.zeros((count, values.shape[1]))
    for face in range(len(faces)):
        for corner in range(3):
            for column in range(values.shape[1]):
                sums[np.uint64(faces[face, corner]), column] += values[face, column]
    return sums
