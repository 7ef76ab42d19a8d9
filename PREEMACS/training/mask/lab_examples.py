"""A lab's scans and their masks, varied at random for the mask networks."""

from dataclasses import dataclass

import numpy as np

from PREEMACS.anatomy.template import Template
from PREEMACS.image.volume import Volume
from PREEMACS.networks.scales import COARSE, FINE, Scale
from PREEMACS.preprocessing.brain_mask import Outline
from PREEMACS.simulation.views import posed_points, roughly_normalized, scanned

REACH_MM = {COARSE: 70.0, FINE: 18.0}  # around the brain, as far as a posed window sees


@dataclass(frozen=True)
class Example:
    """A scan and its mask as two channels at each network's scale, upright and of the template's size."""

    channels: dict[Scale, Volume]
    centre_mm: np.ndarray

    @classmethod
    def of(cls, scan: Volume, outline: Outline, template: Template) -> "Example":
        level = np.percentile(scan.sample(outline.mask.points_mm(outline.mask.data)), 90) or 1
        channels = {}
        for scale, reach_mm in REACH_MM.items():
            grid = Volume.box(template.mask.corners_mm(), 0.7 * scale.voxel_mm, reach_mm)
            in_scan = grid.moved(outline.pose.similarity)
            both = scan.resampled(in_scan).data / level, outline.probability.resampled(in_scan).data
            channels[scale] = grid.like(np.stack(both, -1, dtype="f4")).padded()
        return cls(channels, template.centre_mm)

    def draw(self, scale: Scale, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        sampled = self.channels[scale].sample(posed_points(scale, self.centre_mm, rng))
        image, target = sampled[..., 0], sampled[..., 1]
        image = scanned(image ** np.exp(rng.normal(0, 0.2)), scale, rng) * (image > 0)
        return roughly_normalized(image, target, scale, rng), target


def draw_mixed(
    labelled: list[Example], pseudo_labelled: list[Example], scale: Scale, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw pseudo-labelled examples half as often as those with the lab's own masks, as in BEN."""
    use_pseudo = not labelled or (pseudo_labelled and rng.random() < 1 / 3)
    examples = pseudo_labelled if use_pseudo else labelled
    return examples[rng.integers(len(examples))].draw(scale, rng)
