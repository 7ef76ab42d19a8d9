"""Random heads for the mask networks: real brains, in real and invented surroundings."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from PREEMACS.image.volume import Volume
from PREEMACS.networks.scales import MASK_MARGIN_MM, Scale
from PREEMACS.simulation.artefacts import smooth_noise
from PREEMACS.simulation.views import posed_points, roughly_normalized, scanned


@dataclass(frozen=True)
class Brain:
    t1: Volume
    t2: Volume | None
    distance_mm: Volume  # to the pial outline, negative inside
    in_nmt: Volume
    outward: Volume  # unit vectors
    bounds_mm: np.ndarray  # (2, 3)


@dataclass(frozen=True)
class Head:
    """A real head in NMT space, where it fits any brain. The image is negative beyond its field of view."""

    image: Volume
    is_t2: bool
    is_whole: bool


@dataclass(frozen=True)
class HeadSynthesizer:
    brains: list[Brain]
    chances: np.ndarray  # the probability of drawing each brain
    heads: list[Head]
    scale: Scale

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return one normalized image of the scale's window, and the share of each voxel inside the mask."""
        brain = self.brains[rng.choice(len(self.brains), p=self.chances)]
        points = posed_points(self.scale, brain.bounds_mm.mean(0), rng)
        distance = brain.distance_mm.sample(points)
        contrast = rng.choice(["t1", "t2", "any"], p=[0.58, 0.3, 0.12])
        tissue = brain_intensities(brain, points, contrast, rng)
        if rng.random() < 0.15:
            edge_mm = rng.uniform(-0.2, 2)
            outside = np.full_like(tissue, rng.choice([0, 0, rng.uniform(0, 0.3)]))
        else:
            edge_mm = rng.uniform(-0.1, 0.7)
            outside = self.surroundings(self.in_nmt(brain, points, rng), distance, contrast, rng)
        share = self.inside(distance, edge_mm)
        image = scanned(share * tissue + (1 - share) * outside, self.scale, rng)
        seen = field_of_view(points, brain.bounds_mm, rng)
        target = self.inside(distance, MASK_MARGIN_MM) * seen
        return roughly_normalized(image * seen, target, self.scale, rng), target

    def inside(self, distance_mm: np.ndarray, edge_mm: float) -> np.ndarray:
        return np.clip(0.5 + (edge_mm - distance_mm) / self.scale.voxel_mm, 0, 1)

    def in_nmt(self, brain: Brain, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the NMT points at which to sample a head. Moving them outwards thins its skull."""
        if rng.random() < 0.6:
            nearer_mm = rng.uniform(0, 2) + smooth_noise(self.scale.window, 7, rng)
            points = points + nearer_mm.clip(0)[..., None] * brain.outward.sample(points)
        return brain.in_nmt.sample(points)

    def surroundings(
        self, in_nmt: np.ndarray, distance_mm: np.ndarray, contrast: str, rng: np.random.Generator
    ) -> np.ndarray:
        window = self.scale.window
        noise = partial(smooth_noise, window, rng=rng)
        suited = [head for head in self.heads if contrast != "t1" or not head.is_t2]
        head = suited[rng.integers(len(suited))]
        image = head.image.sample(in_nmt)
        if not head.is_whole and rng.random() < 0.6:
            whole = [other for other in self.heads if other.is_whole and not other.is_t2]
            beyond = whole[0].image.sample(in_nmt) if whole and rng.random() < 0.6 else _blobs(window, rng)
            image = np.where(image < 0, beyond, image)
        image = np.maximum(image, 0)
        if contrast == "t2" and not head.is_t2:  # muscle darkens, while fat and fluid may stay bright
            image = remapped(image, [0, 0.1, 0.2, 0.3, 0.5, 0.9], 0.35, rng)
        elif rng.random() < 0.6:
            image = remapped(image, [0, 0.25, 0.5, 0.75, 1, 1.5], 0.5 if contrast == "any" else 0.25, rng)
        beyond_skull = 1 - self.inside(distance_mm, rng.uniform(1, 6))
        if rng.random() < 0.45:  # other anatomy, implants and the holes that they leave in the signal
            patches = np.clip(3 * noise(5) + rng.uniform(-3, 3), 0, 1) * beyond_skull
            image += patches * (_blobs(window, rng) - image)
        if rng.random() < 0.5:  # marrow, fat and vessels close to the brain
            specks = noise(int(rng.integers(12, 40))) - rng.uniform(0.3, 1.2)
            near = (1 - self.inside(distance_mm, rng.uniform(0.5, 2))) * (distance_mm < rng.uniform(4, 12))
            image += np.clip(2 * specks, 0, 1) * near * rng.uniform(0, 1.8)
        if rng.random() < 0.7:  # fluid and the inner bone, in a dark line that may be very thin
            line = self.inside(distance_mm - 0.3 * noise(8), rng.uniform(0.5, 1.6))
            image *= 1 - line * rng.uniform(0.4, 1)
        if contrast == "t2":
            fluid = self.inside(distance_mm - 0.3 * noise(10), rng.uniform(0, 1.4))
            image += fluid * rng.uniform(0, 1.6)
        if rng.random() < 0.12:  # MP2RAGE turns air and bone into noise
            image += (image < 0.2) * beyond_skull * rng.normal(0.5, 0.2 / self.scale.voxel_mm, window)
        return np.maximum(image, 0) * np.exp(rng.normal(0, 0.25))


def brain_intensities(
    brain: Brain, points: np.ndarray, contrast: str, rng: np.random.Generator
) -> np.ndarray:
    if contrast == "t2" and brain.t2:
        return brain.t2.sample(points) ** rng.uniform(0.7, 1.6)
    t1 = brain.t1.sample(points)
    if contrast == "t1":
        return t1 ** np.exp(rng.normal(0.1, 0.4))
    if contrast == "t2":
        return remapped(t1, [rng.uniform(0.2, 2), rng.uniform(1, 2), 1.1, 0.8, 0.55, 0.3], 0.15, rng)
    return remapped(t1, rng.uniform(0.15, 1.2, 6).tolist(), 0, rng)


def remapped(image: np.ndarray, levels: list[float], log_sd: float, rng: np.random.Generator) -> np.ndarray:
    """Give new intensities to what a T1w shows as air, fluid, dark and bright grey, white and fat."""
    jittered = np.array(levels) * np.exp(rng.normal(0, log_sd, len(levels)))
    return np.interp(image, [0, 0.25, 0.5, 0.75, 1, 1.5], jittered).astype("f4")


def _blobs(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    field = smooth_noise(shape, int(rng.integers(4, 12)), rng) + 0.3 * smooth_noise(shape, 20, rng)
    levels = rng.uniform(-0.4, 1.3, 10).clip(0)
    return np.interp(field, np.sort(rng.normal(0, 1, 10)), levels).astype("f4")


def field_of_view(points: np.ndarray, bounds_mm: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    margins = rng.uniform(-2, 15, (2, 3)) + 200 * (rng.random((2, 3)) < rng.choice([0, 0.7, 1]))
    return ((points > bounds_mm[0] - margins[0]) & (points < bounds_mm[1] + margins[1])).all(-1)
