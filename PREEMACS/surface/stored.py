"""An animal's results, read back from its output folder."""

from pathlib import Path

from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.segmentation import Anatomy, Brain
from PREEMACS.anatomy.template import Template, load_probabilities
from PREEMACS.io.files import read_json
from PREEMACS.io.gifti import read_mesh, read_values
from PREEMACS.io.layout import SIDES, OutputPaths
from PREEMACS.io.masks import read_mask
from PREEMACS.io.remembering import remembered
from PREEMACS.io.scans import read_as_stored
from PREEMACS.surface.cortex import Hemisphere


def load_head(animal: OutputPaths) -> Brain:
    """Load an animal's preprocessed T1w, T2w and brain mask, uncropped."""
    has_t2 = read_json(animal.path("sidecar"))["T2wRuns"]
    return _read_head(animal.path("t1"), animal.path("t2") if has_t2 else None, animal.path("mask"))


@remembered(1)
def _read_head(t1: Path, t2: Path | None, mask: Path) -> Brain:
    grid = read_as_stored(t1).volume
    return Brain(grid, read_as_stored(t2).volume if t2 else None, read_mask(mask, grid))


def load_brain(animal: OutputPaths) -> Brain:
    return load_head(animal).cropped()


def load_anatomy(animal: OutputPaths) -> Anatomy:
    brain = load_brain(animal)
    in_template = source_points(animal.path("from_template"), brain.scan)
    posteriors = load_probabilities(animal.path("posteriors"))
    return Anatomy(brain, in_template, posteriors, Template.used_in(animal.out))


def load_hemispheres(animal: OutputPaths) -> dict[str, Hemisphere]:
    return {
        side: Hemisphere(
            read_mesh(animal.path("white", side)),
            read_mesh(animal.path("pial", side)),
            read_values(animal.path("cortex", side)) > 0,
        )
        for side in SIDES
    }
