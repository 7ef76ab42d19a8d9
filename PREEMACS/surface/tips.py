"""Rounding off white blades that fade away, which the network follows to a knife's edge."""

import numpy as np

from PREEMACS.image.volume import Volume
from PREEMACS.mesh.collisions import move_without_crossing
from PREEMACS.mesh.mesh import Mesh, dot, unit
from PREEMACS.surface.fins import normal_spread

# The change of whiteness across a tip, where a sharp edge gives about 0.9.
FADING_STEP, CLEAR_STEP = 0.45, 0.68
STEP_MM = 0.5  # each way
KEEN_SPREAD = 0.1  # the normals around a keen ridge spread this much
ROUNDS = 5


def with_round_tips(white: Mesh, cortex: np.ndarray, whiteness: Volume) -> Mesh:
    """Smooth keen ridges whose end the scan does not show. `whiteness` is 0 in cortex and 1 beneath it."""
    across = STEP_MM * unit(white.smooth(white.normals, 2))
    step = white.smooth(whiteness.sample(white.points - across) - whiteness.sample(white.points + across), 2)
    fading = np.interp(step, [FADING_STEP, CLEAR_STEP], [1, 0]) * cortex
    for _ in range(ROUNDS):
        pull = white.smooth(white.points, 2) - white.points
        convex = white.smooth(dot(pull, white.normals), 2) < 0
        keenness = white.smooth(np.clip(normal_spread(white) / KEEN_SPREAD - 1, 0, 1) * convex, 2)
        white = move_without_crossing(white, white.points + (keenness * fading)[:, None] * pull)[0]
    return white
