"""The product's own anatomy and surfaces of a training brain."""

from pathlib import Path
from typing import Any

import numpy as np

from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.segmentation import Anatomy, segment
from PREEMACS.anatomy.template import Template
from PREEMACS.io.files import atomic
from PREEMACS.io.layout import SIDES
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.surface.boundaries import find_boundaries
from PREEMACS.surface.cortex import Hemisphere, reconstruct_cortex
from PREEMACS.training.common.sources import TrainingBrain
from PREEMACS.training.template.volume import corrected_brain, registered


def reconstructed(
    source: TrainingBrain, template: Template, folder: Path
) -> tuple[Anatomy, dict[str, Hemisphere]]:
    """The registration and the surfaces are kept in `folder`."""
    brain = corrected_brain(source)
    anatomy = segment(brain, source_points(registered(source, template, folder)[1], brain.t1), template)
    path = folder / f"{source.name}_cortex.npz"
    if not path.exists():
        save_cortex(path, reconstruct_cortex(anatomy, find_boundaries(anatomy)))
    return anatomy, load_cortex(path)


def save_cortex(path: Path, halves: dict[str, Hemisphere]) -> None:
    arrays: dict[str, Any] = {}
    for side, half in halves.items():
        parts = {
            "white": half.white.points,
            "pial": half.pial.points,
            "faces": half.white.faces,
            "cortex": half.cortex,
        }
        arrays |= {f"{side}_{name}": array for name, array in parts.items()}
    with atomic(path) as partial:
        np.savez(partial, **arrays)


def load_cortex(path: Path) -> dict[str, Hemisphere]:
    with np.load(path) as stored:
        return {
            side: Hemisphere(
                Mesh(stored[f"{side}_white"], stored[f"{side}_faces"]),
                Mesh(stored[f"{side}_pial"], stored[f"{side}_faces"]),
                stored[f"{side}_cortex"],
            )
            for side in SIDES
        }
