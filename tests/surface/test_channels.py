from dataclasses import replace

import numpy as np
import pytest

from PREEMACS.anatomy.segmentation import Anatomy, Brain
from PREEMACS.anatomy.structures import Structure
from PREEMACS.image.volume import Volume
from PREEMACS.surface.channels import measure_levels, tissue_regions


@pytest.mark.parametrize("blur_mm", [0.2, 0.45])
def test_the_level_of_fluid_is_that_of_wide_sulci_at_any_blur(template, monkeypatch, blur_mm):
    monkeypatch.setattr(type(template), "prior", lambda *_: Volume(np.ones((2, 2, 2)), np.eye(4)))
    labels = np.full((160, 40, 40), Structure.CORTEX)
    labels[:8] = Structure.WHITE
    for start in range(12, 140, 8):
        labels[start : start + 3] = Structure.CSF
    labels[140:156, 8:32, 8:32] = Structure.CSF
    grid = Volume(labels, np.diag([0.5, 0.5, 0.5, 1]))
    image = np.select([labels == Structure.CSF, labels == Structure.WHITE], [0.3, 1.5], 1).astype("f4")
    scan, posteriors = grid.like(image).smoothed(blur_mm), np.eye(len(Structure), dtype="f4")[labels]
    anatomy = Anatomy(
        Brain(scan, None, image > 0), grid.like(grid.points_mm()), grid.like(posteriors), template
    )
    assert measure_levels(scan.data, tissue_regions(anatomy)).fluid == pytest.approx(0.3, abs=0.01)
    t2_alone = replace(anatomy, brain=Brain(None, scan.like(2 - scan.data), image > 0))
    assert tissue_regions(t2_alone)[2].sum() > 5 * tissue_regions(anatomy)[2].sum()
