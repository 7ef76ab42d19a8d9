"""Finding lesions and signal voids in a head, before any registration could bend around them."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.special import expit

from PREEMACS.anatomy.damage import Damage
from PREEMACS.anatomy.damage_channels import damage_channels, expectation
from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.anatomy.template import Template
from PREEMACS.image.volume import Volume
from PREEMACS.networks.scales import DAMAGE
from PREEMACS.preprocessing.brain_mask import PLAUSIBLE_SIZE
from PREEMACS.preprocessing.damage_bias import has_large_damage, with_even_signal
from PREEMACS.preprocessing.pose import UPRIGHT, find_pose, relative_length
from PREEMACS.preprocessing.tracks import track_mask

SURE_CHANCE = 0.95
MIN_SURE_MM3 = 8.0  # a place counts as damage only if the network is sure of this much of it
MIN_KIND_SHARE = 0.2  # if one kind of damage makes up less of a place, the whole place takes the other kind
REPEATS = 2  # large damage is searched for again this often, each time with a better pose and bias field
SHAPE_DOUBT_MM = 2.0  # how far a brain may have reached beyond the posed template. The eyes lie further out.
ALL_NEIGHBOURS = np.ones((3, 3, 3))


def can_be_searched(head: Brain) -> bool:
    """Return whether the brain has a macaque's size. The network has seen no other species."""
    return PLAUSIBLE_SIZE[0] < relative_length(head.scan.like(head.mask), Template()) ** 3 < PLAUSIBLE_SIZE[1]


def find_damage(head: Brain) -> np.ndarray:
    """Return the Damage label of each voxel of the head. Damage that is already known keeps its label."""

    def searched(one: Brain) -> np.ndarray:
        found = sure_places(damage_chances(one), head.scan)
        if head.damage is None:
            return found
        # The network takes the rim of known damage for more, so what it finds there is ignored.
        return np.where(head.spoiled | (head.scan.data == 0), head.damage, found)

    labels = searched(head)
    for _ in range(REPEATS):
        if has_large_damage(damaged := replace(head, damage=labels)):
            labels = searched(with_even_signal(damaged))
    tracks = track_mask(head.scan, head.mask & (labels == 0), is_t2=not head.t1)
    return np.where(tracks, Damage.REMOVED, labels).astype("u1")


def damage_chances(head: Brain) -> Volume:
    """Return the probabilities (x, y, z, 2) that a voxel is damaged, and that its damage is a void."""
    from PREEMACS.networks.damage_net import damage_logits, trained_damage_net  # loads TensorFlow

    scan, template = head.scan, Template()
    expected = expectation(template)
    grid = expected.empty_grid(DAMAGE.voxel_mm)
    in_head = grid.moved(find_pose(scan, scan.like(head.whole), template, UPRIGHT).from_template)
    image = scan.resampled(in_head).data / np.median(scan.data[head.intact & (scan.data > 0)])
    channels = damage_channels(image, not head.t1, expected.sample_on(grid))
    chances = expit(damage_logits(trained_damage_net(), channels))
    beyond_mm = grid.like(template.mask.resampled(grid).data > 0.5).signed_distance_mm()
    could_be_brain = (beyond_mm < SHAPE_DOUBT_MM) | (scan.like(head.mask).resampled(in_head).data > 0.5)
    return in_head.like(chances * could_be_brain[..., None])


def sure_places(chances: Volume, grid: Volume) -> np.ndarray:
    """Return labels on `grid` for the connected places of damage that the network is sure of."""
    damaged, hidden = np.moveaxis(chances.data, -1, 0)
    places, count = ndimage.label(damaged > 0.5, ALL_NEIGHBOURS)
    sure_mm3 = np.bincount(places[damaged > SURE_CHANCE], minlength=count + 1) * chances.voxel_mm3
    places = ndimage.grey_dilation(places * (sure_mm3 >= MIN_SURE_MM3)[places], 3)  # with their soft edges
    shares = np.bincount(places.ravel(), ((hidden > 0.5) * damaged).ravel())
    share = (shares / np.bincount(places.ravel(), damaged.ravel()).clip(1e-6))[places]
    kept, hidden = places > 0, np.where(np.minimum(share, 1 - share) < MIN_KIND_SHARE, share, hidden)
    damaged, hidden = (chances.like(one * kept).resampled(grid).data > 0.5 for one in (damaged, hidden))
    return (damaged * np.where(hidden, Damage.HIDDEN, Damage.REMOVED)).astype("u1")
