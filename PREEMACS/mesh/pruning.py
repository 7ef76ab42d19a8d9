"""Cutting off what hangs from a closed surface by a narrow neck."""

import igl
import numpy as np

from PREEMACS.mesh.mesh import Mesh
from PREEMACS.mesh.sphere import rough_sphere, signed_areas

# A face with under this share of the mean area on the sphere is crowded. Even the poles of a brain keep ten
# times more.
CROWDED_SHARE = 0.03


def pruned(mesh: Mesh) -> Mesh:
    """Remove the parts that find no room on a sphere, and cap their stumps. The topology stays."""
    sphere = rough_sphere(mesh, mesh.face_areas)
    areas = signed_areas(sphere)
    removed = np.zeros(len(mesh.points), bool)
    removed[mesh.faces[areas < CROWDED_SHARE * areas.mean()]] = True
    while True:
        faces = mesh.faces[~removed[mesh.faces].any(1)]
        pieces = igl.facet_components(faces)[1]
        faces = faces[pieces == np.bincount(pieces).argmax()]
        rim = igl.boundary_facets(faces)[0]
        pinched = np.bincount(rim.ravel(), minlength=len(removed)) > 2  # where two stumps touch
        if not pinched.any():
            break
        removed |= pinched
    points, caps = [mesh.points], []
    for number, loop in enumerate(igl.boundary_loop_all(faces)):
        points.append(mesh.points[loop].mean(0, keepdims=True))
        caps.append(np.column_stack([np.roll(loop, -1), loop, np.full(len(loop), len(mesh.points) + number)]))
    return Mesh(*igl.remove_unreferenced(np.vstack(points), np.vstack([faces, *caps]))[:2])
