"""Both contrasts painted on a cube of known cortex, with random myelin and surroundings."""

import numpy as np
from scipy import ndimage

from PREEMACS.networks.scales import VOXEL_MM
from PREEMACS.simulation.artefacts import smooth_noise
from PREEMACS.simulation.contrasts import Contrast
from PREEMACS.simulation.cortex_shapes import Map
from PREEMACS.simulation.meninges import mixed, share_beyond, vessel_share
from PREEMACS.surface.boundaries import REACH_MM

MAX_FAT_SHIFT = 4  # voxels
INFANT_SHARE = 0.08
MIN_THICKNESS_MM = 0.6


def with_thinner_cortex(maps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Grow the white matter of a cube, which thins the cortex and leaves its sulci shut."""
    growth_mm = (rng.uniform(0.1, 0.6) + 0.15 * smooth_noise(maps.shape[1:], 5, rng)).clip(0)
    before_mm, thinner = maps[Map.WHITE_MM], maps.copy()
    after_mm = np.minimum(before_mm, np.maximum(before_mm - growth_mm, maps[Map.PIAL_MM] + MIN_THICKNESS_MM))
    thinner[Map.WHITE_MM] = np.where(before_mm < REACH_MM, after_mm, REACH_MM)
    # Only the old shares know of blades under a voxel wide.
    is_wide = (2 * (before_mm - after_mm) / VOXEL_MM).clip(0, 1)
    thinner[Map.IN_WHITE] = mixed(maps[Map.IN_WHITE], 1 - share_beyond(after_mm, 0), is_wide)
    return thinner


def with_shut_sulci(maps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Swell the cortex of a cube until the banks of its narrow sulci meet, as in a fixed brain."""
    growth_mm, shut = rng.uniform(0.2, 0.7) * (1 - maps[Map.WALL]), maps.copy()
    half_gap_mm = ndimage.maximum_filter(maps[Map.PIAL_MM], 5).clip(0, growth_mm)
    shut[Map.PIAL_MM] -= ndimage.uniform_filter(half_gap_mm, 3)
    shut[Map.IN_PIAL] = 1 - share_beyond(maps[Map.PIAL_MM], growth_mm)
    return shut


class Patch:
    """One random piece of anatomy, which both contrasts then show. An `even` one has no layers or texture."""

    def __init__(self, maps: np.ndarray, rng: np.random.Generator, even: bool = False) -> None:
        self.maps, self.rng = maps, rng
        strength = max(rng.uniform(-0.3, 0.3), 0) if even else 1
        self.grey = strength * self._cortex_whiteness()
        self.white = 1 + strength * (self._white_whiteness() - 1)
        self.textured = maps[Map.AWAY] * (maps[Map.OTHER_TISSUE].clip(0, 1) if even else 1)
        self.unmyelinated = np.zeros_like(self.grey)  # at 1, white matter looks like cortex
        if rng.random() < INFANT_SHARE:
            self.unmyelinated = (rng.uniform(0, 0.8) + 0.4 * self.noise(4)).clip(0, 1.15)
        # In a real head, dura is always there, and seldom far from the crowns.
        self.fluid_gap_mm = rng.uniform(-0.3, 1.2 if even else 0.8) + 0.3 * self.noise(4)
        has_dura = not even or rng.random() < 0.5
        self.dura_mm = (rng.uniform(0.2, 0.9) + 0.15 * self.noise(5)).clip(0) * has_dura
        self.bone_mm = (rng.uniform(0.3, 2.5) + 0.4 * self.noise(3)).clip(0.1)
        self.fat_mm = (rng.uniform(-1, 2.5) + self.noise(3)).clip(0)
        self.vessels = np.zeros_like(self.grey)
        for _ in range(rng.choice(3, p=[0.35, 0.45, 0.2])):
            share = vessel_share(maps[Map.PIAL_MM], np.exp(rng.uniform(-2.3, -0.4)), rng.uniform(7, 16), rng)
            self.vessels = np.maximum(self.vessels, share * (1 - maps[Map.WALL]))

    def noise(self, knots: int) -> np.ndarray:
        return smooth_noise(self.maps.shape[1:], knots, self.rng)

    def _cortex_whiteness(self) -> np.ndarray:
        """Return myelin by area and by depth, from 0 for usual cortex to 1 for white matter."""
        maps, rng = self.maps, self.rng
        height_mm, depth_mm = maps[Map.WHITE_MM].clip(0.01), (-maps[Map.PIAL_MM]).clip(0.01)
        level = height_mm / (height_mm + depth_mm)
        area = rng.uniform(0, 1.2) * (maps[Map.CORTEX_TONE] - 1) + rng.uniform(0, 0.12) * self.noise(4)
        slope = rng.uniform(0.05, 0.58) * (1 + 0.35 * self.noise(3))
        profile = np.exp(-(((level - rng.uniform(0.35, 0.6)) / 0.15) ** 2))
        band = profile * (0.15 * self.noise(3) - 0.03).clip(0)
        layers = slope.clip(0) * ((1 - level) ** rng.uniform(1, 2.5) - 0.35) + band * (rng.random() < 0.5)
        return np.minimum(area + layers + rng.uniform(0, 0.04) * self.noise(16), 0.75)

    def _white_whiteness(self) -> np.ndarray:
        maps, rng = self.maps, self.rng
        darkening, depth_mm = max(rng.uniform(-0.13, 0.32), 0), rng.uniform(0.4, 1.2)
        superficial = darkening * np.exp(maps[Map.WHITE_MM].clip(max=0) / depth_mm)
        painted = 1 + rng.uniform(0, 0.12) * self.noise(5) + rng.uniform(0, 0.8) * (maps[Map.CORTEX_TONE] - 1)
        return np.maximum(painted - superficial, self.grey + 0.25)

    def painted(self, contrast: Contrast, real_surroundings: bool) -> np.ndarray:
        maps, span = self.maps, contrast.white - 1
        tone = maps[Map.TONE]
        real = (
            np.minimum(tone, 1) + span * (tone - 1).clip(0)
            if span > 0
            else 1 + span * (tone.clip(0.7, 2.3) - 1)
        )
        inside = mixed(1 + span * self.white, real, self.textured)
        inside = mixed(inside, 1 + span * self.grey, self.unmyelinated)
        inside = mixed(inside, contrast.fluid, maps[Map.VENTRICLE])
        outside = mixed(self._meninges(contrast), real, maps[Map.OTHER_TISSUE].clip(0, 1))
        outside = mixed(outside, contrast.fluid, maps[Map.VENTRICLE])
        if real_surroundings:
            outside = mixed(outside, real, maps[Map.AWAY])
        in_white, in_pial = maps[Map.IN_WHITE], np.maximum(maps[Map.IN_WHITE], maps[Map.IN_PIAL])
        image = in_white * inside + (in_pial - in_white) * (1 + span * self.grey) + (1 - in_pial) * outside
        return mixed(image, contrast.vessel, self.vessels)

    def displaced_fat(self, contrast: Contrast) -> np.ndarray:
        """Paint marrow and orbital fat, which chemical shift can lay over the cortex."""
        height_mm = np.roll(
            self.maps[Map.HULL_MM], self.rng.integers(2, MAX_FAT_SHIFT + 1), self.rng.integers(3)
        )
        start_mm = self.rng.uniform(0.3, 1.5) + 0.2 * self.noise(6)
        end_mm = start_mm + self.rng.uniform(0.4, 2)
        sheet = share_beyond(height_mm, start_mm) - share_beyond(height_mm, end_mm)
        patchy = (0.5 + 0.5 * self.noise(4) + 0.3 * self.noise(16)).clip(0, 1.3)
        return self.rng.uniform(0.3, 1) * contrast.fat * sheet * patchy * (self.maps[Map.WHITE_MM] > 0)

    def kept_by_stripping(self) -> np.ndarray:
        maps = self.maps
        kept = maps[Map.HULL_MM] < self.rng.uniform(-0.1, 1.5) + 0.25 * self.noise(6)
        return kept | (maps[Map.PIAL_MM] < 0) | (maps[Map.OTHER_TISSUE] > 0.5)

    def _meninges(self, contrast: Contrast) -> np.ndarray:
        image = 1 + (contrast.fluid - 1) * (1 + self.rng.uniform(0, 0.15) * self.noise(8))
        start_mm = self.fluid_gap_mm
        for level, width_mm in (
            (contrast.dura, self.dura_mm),
            (contrast.bone, self.bone_mm),
            (contrast.fat, self.fat_mm),
            (contrast.muscle, 0),
        ):
            image = mixed(image, level, share_beyond(self.maps[Map.HULL_MM], start_mm))
            start_mm = start_mm + width_mm
        clutter = self.rng.uniform(0, 0.5) * share_beyond(self.maps[Map.HULL_MM], self.fluid_gap_mm)
        return image * np.exp(clutter * self.noise(18))
