"""Endless heads for the mask networks: real brains, in real and invented surroundings."""

from dataclasses import dataclass

import numpy as np

from PREEMACS.io.volume import Volume
from PREEMACS.networks.scales import MASK_MARGIN_MM, Scale
from PREEMACS.simulation.artefacts import smooth_noise
from PREEMACS.simulation.views import posed_points, roughly_normalized, scanned
from PREEMACS.training.common.sources import TrainingBrain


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
    """Surroundings in NMT space, where they fit any brain. Negative beyond the field of view."""

    image: Volume
    is_t2: bool
    is_whole: bool


class HeadSynthesizer:
    def __init__(self, brains: list[TrainingBrain], scale: Scale) -> None:
        self.scale = scale
        self.margin_mm = 14.0 if scale.upright else 40.0  # of head around the brain
        self.brains = [self._brain(brain) for brain in brains]
        self.heads = [head for brain in brains for head in self._heads(brain)]
        # The few adults with sharp, individual anatomy are drawn as often as the many young atlases.
        self.chances = np.array([1.0 if brain.optional("aseg") else 2.5 for brain in brains])
        self.chances /= self.chances.sum()

    def _prepared(self, image: Volume, mask: Volume) -> Volume:
        level = np.percentile(image.sample(mask.points_mm(mask.data)), 90)
        blur_mm = 0.4 * np.sqrt(max(self.scale.voxel_mm**2 - image.spacing_mm[0] ** 2, 0))
        return image.like(np.maximum(image.data, 0) / np.float32(level)).smoothed(blur_mm)

    def _brain(self, brain: TrainingBrain) -> Brain:
        mask, t2 = brain.tight_mask(), brain.optional("T2w_brain")
        points = mask.points_mm(mask.data)
        around = Volume.box(points, 0.7, margin_mm=8)
        around = around.like(mask.resampled(around).data > 0.5)
        wide = Volume.box(points, 2.0, margin_mm=2 * self.margin_mm)
        slope = np.stack(np.gradient(wide.like(mask.resampled(wide).data > 0.5).signed_distance_mm()), -1)
        slope = wide.like(slope).smoothed(2.0).data
        return Brain(
            self._prepared(brain.t1().cropped(mask.data, 6), mask),
            t2 and self._prepared(t2.cropped(mask.data, 6), mask),
            around.like(around.signed_distance_mm()).smoothed(0.5),
            brain.in_nmt(wide),
            wide.like(slope / np.linalg.norm(slope, axis=-1, keepdims=True).clip(1e-3)),
            np.array([points.min(0), points.max(0)]),
        )

    def _heads(self, brain: TrainingBrain) -> list[Head]:
        scans = [
            (brain.t1() if brain.has_skull else None, False, False),
            (brain.optional("T1w_head_1mm"), False, True),
            (brain.optional("T2w_head_1mm"), True, True),
        ]
        heads = []
        for scan, is_t2, is_whole in scans:
            if scan:
                grid = Volume.box(
                    brain.nmt.load("{}").corners_mm(), 0.7 * self.scale.voxel_mm, self.margin_mm
                )
                image = self._prepared(scan, brain.tight_mask()).data
                image[[0, -1]] = image[:, [0, -1]] = image[:, :, [0, -1]] = -1
                heads.append(
                    Head(grid.like(scan.like(image).sample(brain.from_nmt(grid).data)), is_t2, is_whole)
                )
        return heads

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """One normalized image of the scale's window, and the share of each voxel inside the mask."""
        brain = self.brains[rng.choice(len(self.brains), p=self.chances)]
        points = posed_points(self.scale, brain.bounds_mm.mean(0), rng)
        distance = brain.distance_mm.sample(points)
        contrast = rng.choice(["t1", "t2", "any"], p=[0.58, 0.3, 0.12])
        tissue = _brain_intensities(brain, points, contrast, rng)
        if rng.random() < 0.15:
            edge_mm, outside = (
                rng.uniform(-0.2, 2),
                np.full_like(tissue, rng.choice([0, 0, rng.uniform(0, 0.3)])),
            )
        else:
            edge_mm = rng.uniform(-0.1, 0.7)
            outside = self._surroundings(self._in_nmt(brain, points, rng), distance, contrast, rng)
        share = self._inside(distance, edge_mm)
        image = scanned(share * tissue + (1 - share) * outside, self.scale, rng)
        seen = _field_of_view(points, brain.bounds_mm, rng)
        target = self._inside(distance, MASK_MARGIN_MM) * seen
        return roughly_normalized(image * seen, target, self.scale, rng), target

    def _inside(self, distance_mm: np.ndarray, edge_mm: float) -> np.ndarray:
        return np.clip(0.5 + (edge_mm - distance_mm) / self.scale.voxel_mm, 0, 1)

    def _in_nmt(self, brain: Brain, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Where to look in a head. Looking further out thins its skull, and brings muscle and fat near."""
        if rng.random() < 0.6:
            nearer_mm = rng.uniform(0, 2) + smooth_noise(self.scale.window, 7, rng)
            points = points + nearer_mm.clip(0)[..., None] * brain.outward.sample(points)
        return brain.in_nmt.sample(points)

    def _surroundings(
        self, in_nmt: np.ndarray, distance_mm: np.ndarray, contrast: str, rng: np.random.Generator
    ) -> np.ndarray:
        suited = [head for head in self.heads if contrast != "t1" or not head.is_t2]
        head = suited[rng.integers(len(suited))]
        image = head.image.sample(in_nmt)
        if not head.is_whole and rng.random() < 0.6:
            whole = [other for other in self.heads if other.is_whole and not other.is_t2]
            beyond = (
                whole[0].image.sample(in_nmt)
                if whole and rng.random() < 0.6
                else _blobs(self.scale.window, rng)
            )
            image = np.where(image < 0, beyond, image)
        image = np.maximum(image, 0)
        if contrast == "t2" and not head.is_t2:  # muscle darkens, while fat and fluid may stay bright
            image = _remapped(image, [0, 0.1, 0.2, 0.3, 0.5, 0.9], 0.35, rng)
        elif rng.random() < 0.6:
            image = _remapped(image, [0, 0.25, 0.5, 0.75, 1, 1.5], 0.5 if contrast == "any" else 0.25, rng)
        beyond_skull = 1 - self._inside(distance_mm, rng.uniform(1, 6))
        if rng.random() < 0.45:  # other anatomy, implants and the holes that they leave in the signal
            patches = (
                np.clip(3 * smooth_noise(self.scale.window, 5, rng) + rng.uniform(-3, 3), 0, 1) * beyond_skull
            )
            image += patches * (_blobs(self.scale.window, rng) - image)
        if rng.random() < 0.5:  # marrow, fat and vessels close to the brain
            specks = smooth_noise(self.scale.window, int(rng.integers(12, 40)), rng) - rng.uniform(0.3, 1.2)
            near = (1 - self._inside(distance_mm, rng.uniform(0.5, 2))) * (distance_mm < rng.uniform(4, 12))
            image += np.clip(2 * specks, 0, 1) * near * rng.uniform(0, 1.8)
        if rng.random() < 0.7:  # fluid and the inner bone, in a dark line that may be very thin
            line = self._inside(
                distance_mm - 0.3 * smooth_noise(self.scale.window, 8, rng), rng.uniform(0.5, 1.6)
            )
            image *= 1 - line * rng.uniform(0.4, 1)
        if contrast == "t2":
            fluid = self._inside(
                distance_mm - 0.3 * smooth_noise(self.scale.window, 10, rng), rng.uniform(0, 1.4)
            )
            image += fluid * rng.uniform(0, 1.6)
        if rng.random() < 0.12:  # MP2RAGE turns air and bone into noise
            image += (
                (image < 0.2) * beyond_skull * rng.normal(0.5, 0.2 / self.scale.voxel_mm, self.scale.window)
            )
        return np.maximum(image, 0) * np.exp(rng.normal(0, 0.25))


def _brain_intensities(
    brain: Brain, points: np.ndarray, contrast: str, rng: np.random.Generator
) -> np.ndarray:
    if contrast == "t2" and brain.t2:
        return brain.t2.sample(points) ** rng.uniform(0.7, 1.6)
    t1 = brain.t1.sample(points)
    if contrast == "t1":
        return t1 ** np.exp(rng.normal(0.1, 0.4))
    if contrast == "t2":
        return _remapped(t1, [rng.uniform(0.2, 2), rng.uniform(1, 2), 1.1, 0.8, 0.55, 0.3], 0.15, rng)
    return _remapped(t1, rng.uniform(0.15, 1.2, 6).tolist(), 0, rng)


def _remapped(image: np.ndarray, levels: list[float], log_sd: float, rng: np.random.Generator) -> np.ndarray:
    """Give new intensities to what a T1w shows as air, fluid, dark and bright grey, white and fat."""
    jittered = np.array(levels) * np.exp(rng.normal(0, log_sd, len(levels)))
    return np.interp(image, [0, 0.25, 0.5, 0.75, 1, 1.5], jittered).astype("f4")


def _blobs(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    field = smooth_noise(shape, int(rng.integers(4, 12)), rng) + 0.3 * smooth_noise(shape, 20, rng)
    levels = rng.uniform(-0.4, 1.3, 10).clip(0)
    return np.interp(field, np.sort(rng.normal(0, 1, 10)), levels).astype("f4")


def _field_of_view(points: np.ndarray, bounds_mm: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    margins = rng.uniform(-2, 15, (2, 3)) + 200 * (rng.random((2, 3)) < rng.choice([0, 0.7, 1]))
    return ((points > bounds_mm[0] - margins[0]) & (points < bounds_mm[1] + margins[1])).all(-1)
