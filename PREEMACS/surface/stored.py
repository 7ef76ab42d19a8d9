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
    t1, t2, mask = animal.paths("t1", "t2", "mask")
    return _read_head(None if animal.is_t2_only else t1, t2 if has_t2 else None, mask)


@remembered(1)
def _read_head(t1_path: Path | None, t2_path: Path | None, mask_path: Path) -> Brain:
    t1, t2 = (read_as_stored(path).volume if path else None for path in (t1_path, t2_path))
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


def load_hemispheres(animal: OutputPaths) -> dict[str, Hemisphere]:
    return {
        side: Hemisphere(
            read_mesh(animal.path("white", side)),
            read_mesh(animal.path("pial", side)),
            read_values(animal.path("cortex", side)) > 0,
        )
        for side in SIDES
    }
