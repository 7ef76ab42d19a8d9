"""The one mesh type, and what can be measured on it."""

from dataclasses import dataclass
from functools import cached_property

import igl
import numpy as np
from scipy import sparse

from PREEMACS.mesh.kernels import kernel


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

    def mirrored(self) -> "Mesh":
        return Mesh(self.points * [-1, 1, 1], self.faces[:, ::-1])

    @cached_property
    def averaging(self) -> sparse.csr_array:
        """The matrix that replaces each vertex's value by the mean of its neighbours'."""
        edges = sparse.csr_array(igl.adjacency_matrix(self.faces), dtype="f8")
        return sparse.csr_array(edges / edges.sum(1)[:, None])

    @cached_property
    def area_vectors(self) -> np.ndarray:
        """Each face's normal times its area, (m, 3)."""
        return _area_vectors(self.points, self.faces)

    @cached_property
    def normals(self) -> np.ndarray:
        return unit(self.sum_at_vertices(self.area_vectors))

    @property
    def face_areas(self) -> np.ndarray:
        return np.linalg.norm(self.area_vectors, axis=1)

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
        for _ in range(rounds):
            values = 0.25 * values + 0.75 * (self.averaging @ values)
        return values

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


@kernel(nogil=True)
def _area_vectors(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    vectors = np.empty((len(faces), 3))
    for face in range(len(faces)):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        for axis in range(3):
            u, v = (axis + 1) % 3, (axis + 2) % 3
            vectors[face, axis] = 0.5 * (
                (points[b, u] - points[a, u]) * (points[c, v] - points[a, v])
                - (points[b, v] - points[a, v]) * (points[c, u] - points[a, u])
            )
    return vectors


@kernel(nogil=True)
def _sum_at_vertices(values: np.ndarray, faces: np.ndarray, count: int) -> np.ndarray:
    sums = np.zeros((count, values.shape[1]))
    for face in range(len(faces)):
        for corner in range(3):
            for column in range(values.shape[1]):
                sums[faces[face, corner], column] += values[face, column]
    return sums
