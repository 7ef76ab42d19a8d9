"""The product's own anatomy and surfaces of a training brain."""

from pathlib import Path
from typing import Any

import numpy as np

from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.segmentation import Anatomy, segment
from PREEMACS.anatomy.template import Template
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.outputs.layout import SIDES
from PREEMACS.surface.boundaries import find_boundaries
from PREEMACS.surface.cortex import Hemisphere, reconstruct_cortex
from PREEMACS.system.files import atomic
from PREEMACS.training.common.sources import TrainingBrain

PARTS = ("white", "pial", "faces", "cortex")


def reconstructed(
    source: TrainingBrain, template: Template, folder: Path, weights: Path
) -> tuple[Anatomy, dict[str, Hemisphere]]:
    """Segment a brain and draw its surfaces with the boundary network's `weights`, caching in `folder`."""
    brain = source.corrected()
    anatomy = segment(brain, source_points(source.registered(template, folder)[1], brain.scan), template)
    path = folder / f"{source.name}_cortex.npz"
    if not path.exists():
        save_cortex(path, reconstruct_cortex(anatomy, find_boundaries(anatomy, weights)))
    return anatomy, load_cortex(path)


def save_cortex(path: Path, halves: dict[str, Hemisphere]) -> None:
    arrays: dict[str, Any] = {}
    for side, half in halves.items():
        parts = half.white.points, half.pial.points, half.white.faces, half.cortex
        arrays |= {f"{side}_{name}": array for name, array in zip(PARTS, parts, strict=True)}
    with atomic(path) as partial:
        np.savez(partial, **arrays)


def load_cortex(path: Path) -> dict[str, Hemisphere]:
    halves = {}
    with np.load(path) as stored:
        for side in SIDES:
            white, pial, faces, cortex = (stored[f"{side}_{name}"] for name in PARTS)
            halves[side] = Hemisphere(Mesh(white, faces), Mesh(pial, faces), cortex)
    return halves
