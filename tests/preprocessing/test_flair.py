from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

from PREEMACS.anatomy.structures import FLUID, Structure
from PREEMACS.preprocessing.flair import FlairError, check_not_flair
from PREEMACS.preprocessing.pose import UPRIGHT
from PREEMACS.scans.reading import Scan


@pytest.mark.parametrize(
    ("grey", "fluid", "is_flair"),
    [(1.3, 0.15, True), (1.15, 0.4, True), (1.3, 2.5, False), (0.7, 0.2, False), (1.0, 0.3, False)],
    ids=["FLAIR", "weak FLAIR", "T2w", "T1w", "infant's T1w"],
)
def test_only_bright_cortex_with_dark_fluid_is_a_flair_under_any_shading(template, grey, fluid, is_flair):
    levels = np.full(len(Structure), grey)
    levels[list(FLUID)], levels[Structure.WHITE] = fluid, 1
    shading = 2 ** (template.priors.points_mm()[..., 2] / 25)
    image = template.priors.like((levels[template.priors.data.argmax(-1)] * shading).astype("f4"))
    with pytest.raises(FlairError, match=r"a\.nii looks like a FLAIR") if is_flair else nullcontext():
        check_not_flair(Scan(Path("a.nii"), image, None, []), UPRIGHT, template)
