"""Moving the surfaces of an animal's average onto one of its sessions, so that vertices correspond."""

from dataclasses import replace

import numpy as np
from nibabel.affines import apply_affine

from PREEMACS.anatomy.segmentation import Anatomy, Brain
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.collisions import move_without_crossing, untangled
from PREEMACS.mesh.mesh import Mesh, dot, join, unit
from PREEMACS.surface.boundaries import Boundaries
from PREEMACS.surface.cortex import Hemisphere, boundary_surfaces, split
from PREEMACS.surface.damaged_cortex import damaged_vertices
from PREEMACS.surface.nesting import nested

GROWTH_STEPS, GROWTH_STEP_MM = 10, 0.3
GROWTH_ROUNDS = 40  # rounds of smoothing: what an affine fit leaves of growth is broad
SLACK_MM = 0.25  # a start this near the middle of the cortex will do, and moving it would add noise
SHADING_SIGMA_MM = 5.0
CHANGE_ROUNDS = 10  # about 2.4 mm at half maximum. Finer change than that is noise.


def session_anatomy(average: Anatomy, brain: Brain, to_session: np.ndarray) -> Anatomy:
    """Give a session's scans the average's labels, so that no registration adds noise of its own."""
    points = apply_affine(np.linalg.inv(to_session), brain.scan.points_mm())
    t1, t2 = (
        _shaded_like(mean, scan, brain.intact, points) if mean and scan else None
        for mean, scan in ((average.brain.t1, brain.t1), (average.brain.t2, brain.t2))
    )
    return Anatomy(
        replace(brain, t1=t1, t2=t2),
        brain.scan.like(average.in_template.sample(points)),
        brain.scan.like(average.posteriors.padded().sample(points)),
        average.template,
    )


def follow(
    average: dict[str, Hemisphere], boundaries: Boundaries, to_session: np.ndarray
) -> dict[str, Hemisphere]:
    """Move the average's meshes onto a session's boundaries, keeping their faces and medial wall."""
    left, right = average.values()
    known = np.concatenate([left.cortex, right.cortex])
    placed = [join(getattr(left, name), getattr(right, name)) for name in ("midthickness", "white", "pial")]
    start, *expected = (mesh.at(apply_affine(to_session, mesh.points)) for mesh in placed)
    middle = _shifted_into_cortex(untangled(start), known, boundaries.middle_mm)
    cortex = known & ~damaged_vertices(middle, known, boundaries.damage_mm)
    lost = (known & ~cortex) | np.concatenate([left.lost, right.lost])
    white, pial = (
        _steadied(found, mesh.at(mesh.points + middle.points - start.points), cortex, lost)
        for found, mesh in zip(boundary_surfaces(middle, cortex, boundaries), expected, strict=True)
    )
    return split(Hemisphere(*nested(white, pial, cortex), cortex, lost), left.white, right.white)


def _shaded_like(average: Volume, scan: Volume, mask: np.ndarray, in_average_mm: np.ndarray) -> Volume:
    """Give a scan the average's shading, since the bias that is left would pass for broad change."""
    expected = average.sample(in_average_mm)
    seen = mask & (scan.data > 0) & (expected > 0)
    own, wanted = (scan.like(data).local_mean(seen, SHADING_SIGMA_MM) for data in (scan.data, expected))
    return scan.like(scan.data * wanted / own)


def _shifted_into_cortex(mesh: Mesh, cortex: np.ndarray, middle_mm: Volume) -> Mesh:
    """Shift whole folds until the mesh lies within the session's cortex."""
    for _ in range(GROWTH_STEPS):
        astray_mm = middle_mm.sample(mesh.points)
        astray_mm -= astray_mm.clip(-SLACK_MM, SLACK_MM)
        push_mm = np.clip(-2 * astray_mm, -GROWTH_STEP_MM, GROWTH_STEP_MM) * cortex
        move = mesh.smooth(push_mm[:, None] * mesh.normals, GROWTH_ROUNDS)
        mesh = move_without_crossing(mesh, mesh.points + move)[0]
    return mesh


def _steadied(found: Mesh, expected: Mesh, cortex: np.ndarray, lost: np.ndarray) -> Mesh:
    """Smooth a surface's departure from the average, which keeps broad change and removes noise."""
    normals = unit(found.smooth(found.normals + expected.normals, 1))
    departure_mm = dot(found.points - expected.points, normals)
    noise_mm = (departure_mm - found.smooth_within(departure_mm, ~lost, CHANGE_ROUNDS)) * cortex
    return move_without_crossing(found, found.points - noise_mm[:, None] * normals)[0]
