"""An animal's results, read back from its output folder."""

from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.segmentation import Anatomy, Brain
from PREEMACS.anatomy.template import Template, load_probabilities
from PREEMACS.io.files import read_json
from PREEMACS.io.gifti import read_mesh, read_values
from PREEMACS.io.layout import SIDES, Animal
from PREEMACS.io.scans import read_as_stored, read_mask
from PREEMACS.surface.cortex import Hemisphere


def load_head(animal: Animal) -> Brain:
    """Module 1's results."""
    t1, has_t2 = read_as_stored(animal.path("t1")).volume, read_json(animal.path("sidecar"))["T2wRuns"]
    return Brain(
        t1, read_as_stored(animal.path("t2")).volume if has_t2 else None, read_mask(animal.path("mask"), t1)
    )


def load_brain(animal: Animal) -> Brain:
    return load_head(animal).cropped()


def load_anatomy(animal: Animal) -> Anatomy:
    brain = load_brain(animal)
    in_template = source_points(animal.path("from_template"), brain.t1)
    return Anatomy(
        brain, in_template, load_probabilities(animal.path("posteriors")), Template.used_in(animal.out)
    )


def load_hemispheres(animal: Animal) -> dict[str, Hemisphere]:
    return {
        side: Hemisphere(
            read_mesh(animal.path("white", side)),
            read_mesh(animal.path("pial", side)),
            read_values(animal.path("cortex", side)) > 0,
        )
        for side in SIDES
    }
