"""Train each architecture for the same time on the same heads, on one core, and score it. Resumes.

python benchmarks/architectures.py WORK [ARCHITECTURE...]
"""

import logging
import sys
import time
from pathlib import Path

import numpy as np
from cases import TRAIN
from heads import HEADS, T2W_HEADS, Head
from scipy import ndimage

from PREEMACS.networks.architectures import ARCHITECTURES
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.networks.scales import COARSE, FINE
from PREEMACS.system.threads import limit_threads
from PREEMACS.training.common.loop import Schedule
from PREEMACS.training.common.sources import aligned_brains
from PREEMACS.training.mask.synthetic import LEARNING_RATE, trained_network

MINUTES = 6


def scores(head: Head, model: MaskModel) -> list[float]:
    """Dice, sensitivity, specificity within the scan, 95% Hausdorff distance in mm, and seconds."""
    started, outline = time.monotonic(), head.outline(model)
    seconds = time.monotonic() - started
    if outline is None:
        return [0, 0, 1, np.inf, seconds]
    found, truth = outline.mask_on(head.image), head.inside
    edges = [mask & ~ndimage.binary_erosion(mask) for mask in (found, truth)]
    distances = [ndimage.distance_transform_edt(~edge, head.image.spacing_mm) for edge in edges]
    hausdorff_mm = max(np.percentile(distances[1][edges[0]], 95), np.percentile(distances[0][edges[1]], 95))
    return [head.dice(outline), found[truth].mean(), 1 - found[~truth].mean(), hausdorff_mm, seconds]


if __name__ == "__main__":
    limit_threads(1)
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    work = Path(sys.argv[1])
    brains = aligned_brains(TRAIN, work, 1)
    heads = [*(Head.read(*pair) for pair in HEADS.items()), *map(Head.read_t2w, T2W_HEADS)]
    for name in sys.argv[2:] or ARCHITECTURES:
        model = MaskModel(work / name, name)
        fine = trained_network(model, FINE, brains, Schedule(LEARNING_RATE, 0, MINUTES), work, seed=0)
        model.save({COARSE: MaskModel().network(COARSE), FINE: fine})
        model.network(COARSE), model.network(FINE)  # loading is not timed
        each = np.array([scores(head, model) for head in heads])
        means = "{:.3f} | {:.3f} | {:.3f} | {:.2f} | {:.1f} s".format(*each.mean(0))
        print(f"| `{name}` | {fine.model.count_params():,} | {means} |", each[:, 0].round(3), flush=True)
