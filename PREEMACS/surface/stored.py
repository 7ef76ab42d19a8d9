"""An animal's results, read back from its output folder."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.segmentation import Anatomy, Brain
from PREEMACS.anatomy.template import Template, load_probabilities
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import SIDES, OutputPaths
from PREEMACS.scans.damage_files import read_damage
from PREEMACS.scans.masks import read_mask
from PREEMACS.scans.reading import read_as_stored
from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.system.files import read_json
from PREEMACS.system.remembering import remembered
from PREEMACS.system.threads import in_threads


def load_head(animal: OutputPaths) -> Brain:
    """Load an animal's preprocessed scans and brain mask, uncropped, with any damage."""
    head, path = load_masked_head(animal), animal.path("damage")
    if animal.leftover_bias.exists():
        head = head.divided_by(Volume.load(animal.leftover_bias))
    damage = read_damage(path, head.scan) if path.exists() else None
    return replace(head, damage=damage) if damage is not None and damage.any() else head


def load_masked_head(animal: OutputPaths) -> Brain:
    """Load what Module 1 makes: the T1w, the T2w and the brain mask."""
    has_t2 = read_json(animal.path("sidecar"))["T2wRuns"]
    t1, t2, mask = animal.paths("t1", "t2", "mask")
    return _read_head(None if animal.is_t2_only else t1, t2 if has_t2 else None, mask)


@remembered(1)
def _read_head(t1_path: Path | None, t2_path: Path | None, mask_path: Path) -> Brain:
    t1, t2 = in_threads(lambda path: read_as_stored(path).volume if path else None, (t1_path, t2_path))
    grid = t1 or t2
    assert grid
    return Brain(t1, t2, read_mask(mask_path, grid))


def load_brain(animal: OutputPaths) -> Brain:
    return load_head(animal).cropped()


def load_anatomy(animal: OutputPaths) -> Anatomy:
    brain = load_brain(animal)
    in_template = source_points(animal.path("from_template"), brain.scan)
    posteriors = load_probabilities(animal.path("posteriors"))
    return Anatomy(brain, in_template, posteriors, Template.used_in(animal.out))


_read_surface = remembered(4)(read_mesh)


def load_hemispheres(animal: OutputPaths) -> dict[str, Hemisphere]:
    def values(key: str, side: str) -> np.ndarray | None:
        return read_values(animal.path(key, side)) if animal.path(key, side).exists() else None

    return {
        side: Hemisphere(
            _read_surface(animal.path("white", side)),
            _read_surface(animal.path("pial", side)),
            read_values(animal.path("cortex", side)) > 0,
            None if (damaged := values("damaged", side)) is None else damaged > 0,
            values("error", side),
        )
        for side in SIDES
    }
