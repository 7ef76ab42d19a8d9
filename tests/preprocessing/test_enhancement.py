import numpy as np
import pytest

from PREEMACS.image.volume import Volume
from PREEMACS.preprocessing.enhancement import enhanced_runs

GRID = Volume.box(np.array([[-24.0] * 3, [24.0] * 3]), 0.6)
POINTS = GRID.points_mm()
RADIUS = np.linalg.norm(POINTS, axis=-1)
BRAIN = RADIUS < 18
# White matter, cortex, fluid and bone, fat, and air.
HEAD = np.select([RADIUS < 15, BRAIN, RADIUS < 21, RADIUS < 23], [1.0, 0.7, 0.25, 2.0], 0.05)
SINUS = np.hypot(POINTS[..., 0], RADIUS - 19) < 1


def scanned(head, rng, blur_mm=0.2):
    blurred = GRID.like(head.astype("f4")).smoothed(blur_mm).data
    return GRID.like(abs(blurred + rng.normal(0, 0.05, GRID.shape)).astype("f4"))


def test_only_the_runs_with_a_bright_sinus_are_enhanced(rng):
    heads = {"after": HEAD + SINUS, "before": 3 * HEAD, "later": HEAD + SINUS, "again": HEAD}
    assert enhanced_runs({name: scanned(head, rng) for name, head in heads.items()}, BRAIN) == [
        "after",
        "later",
    ]


@pytest.mark.parametrize(
    "other",
    [
        lambda rng: scanned(HEAD, rng, blur_mm=1),
        lambda rng: scanned(np.roll(HEAD, 1, 0), rng),
        lambda rng: scanned(HEAD * np.exp(POINTS[..., 2] / 60), rng),
        lambda rng: scanned(np.where(BRAIN, 0.7, HEAD), rng),
        lambda rng: GRID.like(scanned(HEAD, rng).data * BRAIN),
        lambda rng: GRID.like(scanned(HEAD, rng).data * (POINTS[..., 1] > -5)),
    ],
    ids=["blurred", "misplaced", "biased", "flat", "stripped", "cut"],
)
def test_other_differences_between_runs_are_no_enhancement(rng, other):
    assert enhanced_runs({"clean": scanned(HEAD, rng), "other": other(rng)}, BRAIN) == []
