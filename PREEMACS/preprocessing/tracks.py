"""Finding the tracks of electrodes and needles, which are too thin for the damage network's voxels.

A track is straight and enters from the surface. Unlike a sulcus, it also has white matter all around it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from PREEMACS.image.volume import Volume
from PREEMACS.mesh.mesh import dot, unit

SIGMA_MM = 0.4
MIN_CURVATURE = 0.1  # the least curvature of intensity across a seed, in the brain's median per mm²
SEED_CELL_MM, MOST_SEEDS = 2.0, 1500
PAIR_MM = (3.0, 14.0)  # two seeds this far apart may define a line
MIN_ALIGNMENT = 0.93  # the least cosine between their axes and that line
ALONG_MM = np.arange(-35, 35.1, 1.0)
RING_MM, RING_SIDES = 1.9, 12
# As shares of the brain's median, a track differs by the first from three quarters of the ring around it, and
# in white matter by the second from all of that ring.
MIN_CONTRAST, MIN_DEPTH = 0.15, 0.25
# In intact brains, lines that show for 15 mm pierce up to 3 mm of white matter.
MIN_SHOWN_MM, MIN_PIERCED_MM = 15, 6
MAX_ENTRY_MM = 3  # a track starts within this depth of the mask's edge, which may hold dura
RADIUS_MM = 1.0


@dataclass(frozen=True)
class Track:
    ends_mm: np.ndarray  # (2, 3)
    shown_mm: int  # how much of its length stands out
    pierced_mm: int  # how much of that length is in white matter

    def distance_mm(self, points_mm: np.ndarray) -> np.ndarray:
        start, span = self.ends_mm[0], self.ends_mm[1] - self.ends_mm[0]
        along = np.clip((points_mm - start) @ span / (span @ span), 0, 1)
        return np.linalg.norm(points_mm - start - along[..., None] * span, axis=-1)


def track_mask(scan: Volume, mask: np.ndarray, is_t2: bool) -> np.ndarray:
    """Return the voxels of `mask` that lie in a track: a dark one, or in a T2w a bright one too."""
    found = np.zeros(mask.shape, bool)
    for track in straight_lines(scan, mask, is_t2):
        if track.shown_mm >= MIN_SHOWN_MM and track.pierced_mm >= MIN_PIERCED_MM:
            found[mask] |= track.distance_mm(scan.points_mm(mask)) < RADIUS_MM
    return found


def straight_lines(scan: Volume, mask: np.ndarray, is_t2: bool) -> list[Track]:
    """Return the lines that enter the brain and pierce white matter, the clearest first."""
    level, brain = np.median(scan.data[mask & (scan.data > 0)]), scan.like(mask).cropped(mask, 3)
    change = scan.like(scan.data / level - 1).cropped(mask, 3).smoothed(SIGMA_MM)
    tracks: list[Track] = []
    for sign in (1, -1) if is_t2 else (1,):
        image = change.like(sign * change.data)
        seeds, axes = _seeds(image, brain.data)
        middles, directions = _lines(seeds, axes)
        points = middles[:, None] + ALONG_MM[:, None] * directions[:, None]
        inside, own, ring = brain.padded().sample(points) > 0.5, image.sample(points), _ring(image, points)
        shows = inside & (np.quantile(ring, 0.25, axis=0) - own > MIN_CONTRAST)
        in_white = ((-sign if is_t2 else sign) * ring > 0).all(0)
        pierces = shows & in_white & (own < -MIN_CONTRAST / 2) & (ring.min(0) - own > MIN_DEPTH)
        is_dark = pierces | (own < -MIN_CONTRAST)
        clearest = np.argsort(-(shows.sum(1) + pierces.sum(1)), kind="stable")
        for line in clearest[pierces.sum(1)[clearest] > 1]:
            track = _entering(*(part[line] for part in (points, inside, is_dark, shows, pierces)))
            if (
                track
                and track.pierced_mm > 1
                and all(one.distance_mm(middles[line]) > 2 * RADIUS_MM for one in tracks)
            ):
                tracks.append(track)
    return tracks


def _seeds(image: Volume, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the points that look most like the middle of a dark tube, and the tube's axis at each."""
    is_dip = mask & (ndimage.laplace(image.data) > 2 * MIN_CURVATURE * image.spacing_mm.mean() ** 2)
    points, steps = image.points_mm(is_dip), 0.5 * np.eye(3)

    def slopes(at: np.ndarray) -> np.ndarray:
        return image.sample(at[:, None] + steps) - image.sample(at[:, None] - steps)

    hessians = np.stack([slopes(points + step) - slopes(points - step) for step in steps], 1)
    along, gentle, sharp = np.linalg.eigvalsh(hessians).T
    tubeness = gentle**2 / sharp.clip(1e-6) * (gentle > 0) - abs(along)
    order = np.argsort(-tubeness)[: (tubeness > MIN_CURVATURE).sum()]
    best = order[np.sort(np.unique(points[order] // SEED_CELL_MM, axis=0, return_index=True)[1])][:MOST_SEEDS]
    return points[best], np.linalg.eigh(hessians[best])[1][..., 0]


def _lines(points: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the middle and the direction of each line between two seeds that point at each other."""
    first, second = KDTree(points).query_pairs(PAIR_MM[1], output_type="ndarray").T
    directions = unit(spans := points[second] - points[first])
    alignment = np.minimum(abs(dot(directions, axes[first])), abs(dot(directions, axes[second])))
    kept = (alignment > MIN_ALIGNMENT) & (np.linalg.norm(spans, axis=1) > PAIR_MM[0])
    return (points[first] + spans / 2)[kept], directions[kept]


def _ring(image: Volume, points: np.ndarray) -> np.ndarray:
    """Sample a ring around each of the points (line, step, 3), as (side, line, step)."""
    directions = unit(points[:, 1] - points[:, 0])
    first = unit(np.cross(directions, np.eye(3)[abs(directions).argmin(1)]))
    second, angles = np.cross(directions, first), np.linspace(0, 2 * np.pi, RING_SIDES, endpoint=False)
    offsets = (RING_MM * (np.cos(angle) * first + np.sin(angle) * second) for angle in angles)
    return np.array([image.sample(points + offset[:, None]) for offset in offsets])


def _entering(
    points: np.ndarray, inside: np.ndarray, is_dark: np.ndarray, shows: np.ndarray, pierces: np.ndarray
) -> Track | None:
    """Return the dark stretch of a line that pierces the most white matter.

    It must reach the brain's surface, which tells it from a ventricle.
    """
    numbers = ndimage.label(is_dark & inside)[0]
    stretch = numbers == np.bincount(numbers[pierces]).argmax()
    entry = stretch & ndimage.binary_dilation(~inside, iterations=MAX_ENTRY_MM)
    if not entry.any():
        return None
    ends = np.flatnonzero(stretch & shows | entry)[[0, -1]]
    return Track(points[ends], (stretch & shows).sum(), (stretch & pierces).sum())
