"""Checking a brain mask that the user has edited."""

from PREEMACS.anatomy.template import Template
from PREEMACS.image.volume import Volume
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.outputs.layout import SCAN, OutputPaths
from PREEMACS.preprocessing.brain_mask import given_brain
from PREEMACS.preprocessing.pose import UPRIGHT, relative_length
from PREEMACS.scans.masks import Mask
from PREEMACS.scans.reading import read_as_stored

MIN_EDITED_LIKENESS = 0.0  # Module 1 has found a brain here, perhaps by a model for another species


def check_mask_edit(animal: OutputPaths) -> list[str]:
    """Put any edit through the checks of a mask that is given with --mask, and return the warnings."""
    if not (edit := animal.edit("mask")):
        return []
    template = Template.used_in(animal.out)
    length = relative_length(Volume.load(animal.automatic("mask")), template)
    model = MaskModel().for_brains(length, MIN_EDITED_LIKENESS)
    return given_brain(read_as_stored(animal.path(SCAN)), Mask.read(edit), template, model, UPRIGHT)[1]
