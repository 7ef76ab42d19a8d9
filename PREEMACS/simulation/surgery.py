"""Random operations on a head: where each one cuts, what fills the place, and what metal hides."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import expit, logit

from PREEMACS.simulation.artefacts import smooth_noise
from PREEMACS.simulation.meninges import mixed
from PREEMACS.simulation.scanner import log_uniform

KINDS = {"cavity": 0.19, "aspiration": 0.07, "lobe": 0.02, "changed": 0.17, "track": 0.35, "void": 0.2}
HIDING_GAIN = 0.6  # a void that leaves less than this hides the cortex's boundaries
PILE_UP = 0.55  # a rim that adds more signal than this hides them too


@dataclass(frozen=True)
class Site:
    """A grid in an upright head, whose midline is at x = 0."""

    points_mm: np.ndarray  # (x, y, z, 3)
    height_mm: np.ndarray  # above the brain's outline
    grey: np.ndarray  # the share of each voxel that is not white matter
    voxel_mm: float

    def noise(self, feature_mm: float, rng: np.random.Generator) -> np.ndarray:
        shape = self.height_mm.shape
        return smooth_noise(shape, max(round(max(shape) * self.voxel_mm / feature_mm), 2), rng)

    def within(self, beyond_mm: np.ndarray, softness: float = 1) -> np.ndarray:
        """Return the share of each voxel where a signed distance is negative."""
        return np.clip(0.5 - beyond_mm / (softness * self.voxel_mm), 0, 1)

    def place(self, lowest_mm: float, highest_mm: float, rng: np.random.Generator) -> np.ndarray:
        """Return a random point between two heights, or as near to them as the grid reaches."""
        miss_mm = np.abs(self.height_mm - self.height_mm.clip(lowest_mm, highest_mm))
        return self.points_mm.reshape(-1, 3)[rng.choice(np.flatnonzero(miss_mm <= miss_mm.min()))]

    def inwards(self, point_mm: np.ndarray) -> np.ndarray:
        """Return the direction from a point to the bulk of the brain near it."""
        offsets = self.points_mm[::2, ::2, ::2] - point_mm
        weights = np.exp(-(offsets**2).sum(-1) / 200) * (self.height_mm[::2, ::2, ::2] < 0)
        direction = np.tensordot(weights, offsets, 3) + 1e-6
        return direction / np.linalg.norm(direction)


@dataclass(frozen=True)
class Operation:
    """One injury, as the share of each voxel that it fills, and the gain that it leaves."""

    kind: str
    filled: np.ndarray
    gain: np.ndarray
    damaged: np.ndarray  # the share of each voxel that is brain and cannot be measured

    @classmethod
    def random(cls, site: Site, rng: np.random.Generator, kind: str | None = None) -> "Operation":
        kind = kind or str(rng.choice(list(KINDS), p=list(KINDS.values())))
        in_brain, ones = site.within(site.height_mm), np.ones_like(site.height_mm)
        if kind == "void":
            gain, beyond_mm = _void(site, rng)
            return cls(kind, 0 * ones, gain, site.within(beyond_mm) * in_brain)
        softest = 1.4 if kind == "track" else 2.5
        softness = rng.uniform(1, 3.5) if kind == "changed" else log_uniform(0.8, softest, rng)
        share = site.within(_outline_mm(kind, site, rng), softness)
        if kind == "aspiration":  # it removes grey matter alone
            share *= site.grey * site.within(-site.height_mm - rng.uniform(4, 12))
        # Some openings go on through the dura and the skull.
        reach_mm = rng.uniform(2, 6) if kind != "changed" and rng.random() < 0.3 else rng.uniform(-0.3, 1)
        return cls(kind, share * site.within(site.height_mm - reach_mm), ones, share * in_brain)

    def applied(self, image: np.ndarray, fluid: float, is_t2: bool, rng: np.random.Generator) -> np.ndarray:
        """Return the damaged image, in which the brain's median is 1."""
        level = fluid * rng.uniform(0.7, 1.3)
        if self.kind == "changed" and rng.random() < 0.6:  # oedema or scar
            level = rng.uniform(1.4, 2.2) if is_t2 else rng.uniform(0.4, 0.7)
        elif self.kind == "changed":  # blood or a contrast agent
            level = rng.uniform(0.05, 0.35) if is_t2 else rng.uniform(1.6, 2.6)
        elif rng.random() < (0.5 if self.kind == "track" else 0.12):  # air, or an electrode itself
            level = rng.uniform(0, 0.2)
        texture = np.exp(max(rng.uniform(-0.15, 0.25), 0) * smooth_noise(image.shape, 16, rng))
        return mixed(image, level * texture, self.filled) * self.gain


def eye_share(site: Site, rng: np.random.Generator) -> np.ndarray:
    """Return a ball beside the brain. It is full of fluid, and so could be mistaken for a cavity."""
    ball = site.within(_ball_mm(site, site.place(7, 14, rng), rng.uniform(6, 10), rng))
    return ball * site.within(rng.uniform(1, 2.5) - site.height_mm)


def _outline_mm(kind: str, site: Site, rng: np.random.Generator) -> np.ndarray:
    """Return roughly the signed distance to the edge of a lesion."""
    if kind == "track":
        return _track_mm(site, rng)
    is_shallow = kind != "changed" and rng.random() < 0.8
    centre_mm = site.place(-3, 1, rng) if is_shallow else site.place(-30, -2, rng)
    if kind == "lobe":
        outwards = Rotation.from_rotvec(rng.normal(0, 0.2, 3)).apply(-site.inwards(centre_mm))
        radius_mm = rng.uniform(20, 45)
        beyond_mm = _ball_mm(site, centre_mm + (radius_mm - rng.uniform(6, 22)) * outwards, radius_mm, rng)
    else:
        beyond_mm = _ball_mm(site, centre_mm, log_uniform(4 if kind == "aspiration" else 2, 12, rng), rng)
    if rng.random() < 0.7:  # a surgeon keeps to one hemisphere
        beyond_mm = np.maximum(beyond_mm, -np.sign(centre_mm[0]) * site.points_mm[..., 0])
    return beyond_mm


def _ball_mm(site: Site, centre_mm: np.ndarray, radius_mm: float, rng: np.random.Generator) -> np.ndarray:
    """Return roughly the signed distance to an ellipsoid, which may be ragged."""
    axes = Rotation.random(random_state=rng).as_matrix() / np.exp(rng.normal(0, rng.uniform(0, 0.35), 3))
    reach_mm = _lengths((site.points_mm - centre_mm).astype("f4") @ axes.astype("f4"))
    raggedness_mm = max(rng.uniform(-0.3, 1), 0) * min(0.25 * radius_mm, 1.5)
    return reach_mm - radius_mm + raggedness_mm * site.noise(rng.uniform(3, 8), rng)


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))  # several times as fast as NumPy's norm


def _track_mm(site: Site, rng: np.random.Generator) -> np.ndarray:
    """Return the signed distance to a straight track, which enters from the brain's surface."""
    entry_mm = site.place(0, 1.5, rng)
    direction = Rotation.from_rotvec(rng.normal(0, 0.3, 3)).apply(site.inwards(entry_mm)).astype("f4")
    offsets_mm = (site.points_mm - entry_mm).astype("f4")
    along_mm = np.clip(offsets_mm @ direction, -6, rng.uniform(8, 35))
    return _lengths(offsets_mm - along_mm[..., None] * direction) - rng.uniform(0.5, 1.6)


def _void(site: Site, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the gain around a piece of metal, and the signed distance to what it hides."""
    radius_mm = log_uniform(2.5, 14, rng)
    lowest_mm, highest_mm = (-2, 0.9 * radius_mm) if rng.random() < 0.88 else (-30, -2)
    beyond_mm = _ball_mm(site, site.place(lowest_mm, highest_mm, rng), radius_mm, rng)
    fading_mm, rim_mm = rng.uniform(0.15, 0.4 + 0.09 * radius_mm), rng.uniform(0.5, 1.5 + 0.15 * radius_mm)
    strength = max(rng.uniform(-0.2, 0.9), 0) * (1 + rng.uniform(0, 0.8) * site.noise(12, rng)).clip(0)
    rim = strength * np.exp(-(((beyond_mm - rim_mm) / rng.uniform(0.5, 1.5)) ** 2))
    gain = mixed(expit(beyond_mm / fading_mm), 1.0, max(rng.uniform(-0.5, 0.2), 0)) + rim
    edge_mm = mixed(fading_mm * logit(HIDING_GAIN), rim_mm, expit(12 * (strength - PILE_UP)))
    return gain, beyond_mm - edge_mm
