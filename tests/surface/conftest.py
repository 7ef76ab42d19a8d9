import numpy as np
import pytest

from PREEMACS.anatomy.segmentation import Anatomy, Brain
from PREEMACS.anatomy.structures import Structure


@pytest.fixture
def layered(radii, template, monkeypatch):
    """A ball of white matter to 8 mm and cortex to 10, under the given layers of (end in mm, T1w, T2w)."""
    expected = np.stack(
        [radii.data < 8, (radii.data >= 8) & (radii.data < 10), *np.zeros((2, *radii.shape))], -1
    )
    monkeypatch.setattr(
        "PREEMACS.surface.channels.atlas_channels", lambda _: radii.like(expected).smoothed(0.8)
    )
    monkeypatch.setattr(type(template), "prior", lambda *_: radii.like(np.ones(radii.shape)))

    def anatomy(outer_layers, with_t2=True, pial_mm=10):
        ends, *contrasts = np.array([(8, 1, 0.35), (pial_mm, 0.6, 0.5), *outer_layers]).T
        beyond, rng = np.clip(0.5 + (radii.data[..., None] - ends[:-1]) / 0.5, 0, 1), np.random.default_rng(0)
        t1, t2 = (
            radii.like(
                abs(
                    radii.like(levels[0] + beyond @ np.diff(levels)).smoothed(0.2).data
                    + rng.normal(0, 0.015, radii.shape)
                )
            )
            for levels in contrasts
        )
        labels = np.array([Structure.WHITE, Structure.CORTEX, Structure.CSF])[
            np.digitize(radii.data, [8, 10])
        ]
        posteriors = radii.like(np.eye(len(Structure), dtype="f4")[labels])
        brain = Brain(t1, t2 if with_t2 else None, radii.data < 12.5)
        return Anatomy(brain, radii.like(radii.points_mm()), posteriors, template)

    return anatomy
