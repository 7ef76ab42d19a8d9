"""The training brains and their real surroundings, prepared for the head simulator."""

import numpy as np

from PREEMACS.image.volume import Volume
from PREEMACS.networks.scales import COARSE, DAMAGE, FINE, Scale
from PREEMACS.simulation.heads import Brain, Head, HeadSynthesizer
from PREEMACS.training.common.sources import TrainingBrain

MARGIN_MM = {COARSE: 40.0, FINE: 14.0, DAMAGE: 14.0}  # this much head is kept around the brain


def head_synthesizer(brains: list[TrainingBrain], scale: Scale) -> HeadSynthesizer:
    heads = [head for brain in brains for head in _heads(brain, scale)]
    # The few adults with sharp, individual anatomy are drawn as often as the many young atlases.
    weights = np.array([1.0 if brain.optional("aseg") else 2.5 for brain in brains])
    return HeadSynthesizer([_brain(brain, scale) for brain in brains], weights / weights.sum(), heads, scale)


def _prepared(image: Volume, mask: Volume, scale: Scale) -> Volume:
    level = np.percentile(image.sample(mask.points_mm(mask.data)), 90)
    blur_mm = 0.4 * np.sqrt(max(scale.voxel_mm**2 - image.spacing_mm[0] ** 2, 0))
    return image.like(np.maximum(image.data, 0) / np.float32(level)).smoothed(blur_mm)


def _brain(brain: TrainingBrain, scale: Scale) -> Brain:
    mask, t2 = brain.tight_mask(), brain.optional("T2w_brain")
    points = mask.points_mm(mask.data)
    around = Volume.box(points, 0.7, margin_mm=8)
    around = around.like(mask.resampled(around).data > 0.5)
    wide = Volume.box(points, 2.0, margin_mm=2 * MARGIN_MM[scale])
    slope = np.stack(np.gradient(wide.like(mask.resampled(wide).data > 0.5).signed_distance_mm()), -1)
    slope = wide.like(slope).smoothed(2.0).data
    return Brain(
        _prepared(brain.t1().cropped(mask.data, 6), mask, scale),
        _prepared(t2.cropped(mask.data, 6), mask, scale) if t2 else None,
        around.like(around.signed_distance_mm()).smoothed(0.5),
        brain.in_nmt(wide),
        wide.like(slope / np.linalg.norm(slope, axis=-1, keepdims=True).clip(1e-3)),
        np.array([points.min(0), points.max(0)]),
    )


def _heads(brain: TrainingBrain, scale: Scale) -> list[Head]:
    scans = [
        (brain.t1() if brain.has_skull else None, False, False),
        (brain.optional("T1w_head_1mm"), False, True),
        (brain.optional("T2w_head_1mm"), True, True),
    ]
    heads = []
    for scan, is_t2, is_whole in scans:
        if scan:
            grid = Volume.box(brain.nmt.load("{}").corners_mm(), 0.7 * scale.voxel_mm, MARGIN_MM[scale])
            image = _prepared(scan, brain.tight_mask(), scale).data
            image[[0, -1]] = image[:, [0, -1]] = image[:, :, [0, -1]] = -1
            in_nmt = grid.like(scan.like(image).sample(brain.from_nmt(grid).data))
            heads.append(Head(in_nmt, is_t2, is_whole))
    return heads
