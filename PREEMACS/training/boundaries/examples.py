"""Training examples for the boundary network: painted scans of known cortex, and real scans made worse."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.networks.arrays import load_arrays, save_arrays
from PREEMACS.simulation.contrasts import Contrast
from PREEMACS.simulation.cortex_shapes import MISREGISTRATION_MM, Map
from PREEMACS.simulation.cortex_synthesis import Patch, with_shut_sulci, with_thinner_cortex
from PREEMACS.simulation.scanner import Protocol, coarse_band, log_uniform
from PREEMACS.simulation.warp import random_shifts
from PREEMACS.surface.channels import (
    Levels,
    Scaled,
    atlas_channels,
    measure_levels,
    scan_channels,
    tissue_regions,
)

PATCH = 32
RIM = 4  # painted around the patch and then cut off, since the scanner wraps around
ATLAS_CORTEX = -3  # the index of that channel among a real brain's maps
# Most training brains are young, and their cortex is thick. In doubt, thin cortex is drawn towards theirs.
THINNER_SHARE, EVEN_THINNER_SHARE = 0.35, 0.8
# Only good scans get even tissue. In a poor one, the network must expect the layers that real cortex has.
EVEN_SHARE = 0.4
SCANS = {"T1w": 0.44, "pair": 0.32, "T2w": 0.17, "ex vivo": 0.07}  # the share of each among painted examples
WALL = 2  # the channel of the targets that follows the white and pial distances


@dataclass(frozen=True)
class RealBrain:
    """A training brain's own scans, where cortex is 1, and the distances that an earlier network read."""

    maps: np.ndarray  # (x, y, z, channel): T1w, T2w or zeros, brain mask, two distances, and the atlas
    t1_levels: Levels
    t2_levels: Levels | None

    @classmethod
    def of(cls, anatomy: Anatomy, distances: np.ndarray, rng: np.random.Generator) -> "RealBrain":
        def relative(image: np.ndarray) -> Scaled:
            image = image / measure_levels(image, regions).grey
            return Scaled(image, measure_levels(image, regions))

        brain, regions = anatomy.brain, tissue_regions(anatomy)
        t1, t2 = relative(brain.scan.data), relative(brain.t2.data) if brain.t2 else None
        places = anatomy.in_template.data + random_shifts(brain.scan, MISREGISTRATION_MM, 12, rng)
        scans = np.stack([t1.image, t2.image if t2 else 0 * t1.image, brain.mask], -1)
        atlas = atlas_channels(anatomy.template).sample(places)
        maps = np.concatenate([scans, distances, atlas], -1, dtype="f2")
        return cls(maps, t1.levels, t2.levels if t2 else None)

    @classmethod
    def load(cls, path: Path) -> "RealBrain":
        maps, t1_levels, *t2_levels = load_arrays(path)
        return cls(maps, Levels(*t1_levels.tolist()), Levels(*t2_levels[0].tolist()) if t2_levels else None)

    def save(self, path: Path) -> None:
        save_arrays(path, [self.maps, *(np.array(each) for each in (self.t1_levels, self.t2_levels) if each)])


def draw_painted(shapes: list[np.ndarray], rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the inputs and the targets of one painted cube."""
    shape = shapes[rng.integers(len(shapes))]
    while True:
        centre = rng.integers(shape.shape[:3])
        if abs(shape[*centre, Map.WHITE_MM]) < 0.5 and not shape[*centre, Map.WALL]:
            break
    maps = _cube(shape, centre, rng)
    even, scans = rng.random() < EVEN_SHARE, rng.choice(list(SCANS), p=list(SCANS.values()))
    if rng.random() < (EVEN_THINNER_SHARE if even else THINNER_SHARE):
        maps = with_thinner_cortex(maps, rng)
    if scans == "ex vivo" and rng.random() < 0.75:
        maps = with_shut_sulci(maps, rng)
    patch = Patch(maps, rng, even)
    kept = patch.kept_by_stripping() if rng.random() < (0.7 if scans == "ex vivo" else 0.2) else 1

    def scanned(contrast: Contrast, protocol: Protocol | None = None) -> Scaled:
        random_protocol = Protocol.good if even else Protocol.random
        protocol = protocol or random_protocol(abs(contrast.white - 1), rng)
        image = patch.painted(contrast, real_surroundings=scans == "T1w" and rng.random() < 0.5)
        if scans != "ex vivo" and rng.random() < 0.22:
            image = image + patch.displaced_fat(contrast)
        return Scaled(protocol.scanned(image, rng) * kept, protocol.measured(contrast.as_measured(rng)))

    t1, t2 = None, None
    if scans in ("T1w", "pair"):
        t1 = scanned(Contrast.t1w(rng))
    if scans == "pair":
        t2 = scanned(Contrast.t2w(rng), Protocol.second(rng))
        if rng.random() < 0.05:  # a slab that ends here
            t2.image[: rng.integers(len(t2.image))] = 0
    elif not t1:
        t2 = scanned(Contrast.t2w(rng) if scans == "T2w" else Contrast.ex_vivo(rng))
    targets = np.moveaxis(maps[[Map.WHITE_MM, Map.PIAL_MM, Map.WALL]], 0, -1)
    return _inputs(t1, t2, _other_atlas(maps[Map.ATLAS :], rng)), _core(targets)


def draw_rescanned(brains: list[RealBrain], rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Return the inputs of one real cube as it is and under a worse protocol, and the targets of both."""
    shares = np.array([3.0 if brain.t2_levels else 1.0 for brain in brains])  # a real T2w is rare
    brain = brains[rng.choice(len(brains), p=shares / shares.sum())]
    while brain.maps[*(centre := rng.integers(brain.maps.shape[:3])), ATLAS_CORTEX] < 0.6:
        pass
    t1_image, t2_image, in_brain, white_mm, pial_mm, *atlas = _cube(brain.maps, centre, rng)
    t1 = Scaled(t1_image, brain.t1_levels)
    t2 = Scaled(t2_image, brain.t2_levels) if brain.t2_levels else None
    first: Scaled | None = t1
    second = None
    if t2 and rng.random() < 0.7:
        first, second = t1 if rng.random() < 0.2 else None, t2
    elif rng.random() < 0.12:
        first, second = None, _inverted(t1, in_brain, rng)
    worse_t1, worse_t2 = (_worse(scan, rng) if scan else None for scan in (first, second))
    wall = (atlas[0] + atlas[1] < 0.1) | (atlas[2] + atlas[3] > 0.5)
    targets = _core(np.stack([white_mm, pial_mm, wall], -1, dtype="f4"))
    priors = _other_atlas(np.array(atlas), rng)
    clean = _as_it_is(t1, rng), _as_it_is(t2, rng) if t2 and rng.random() < 0.5 else None
    return _inputs(*clean, priors), _inputs(worse_t1, worse_t2, priors), targets


def _other_atlas(atlas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Widen or narrow each prior, since a lab's own template must give the same thickness."""
    return atlas.clip(0) ** np.exp(rng.normal(0, 0.3, (len(atlas), 1, 1, 1))).astype("f4")


def _inverted(t1: Scaled, in_brain: np.ndarray, rng: np.random.Generator) -> Scaled:
    """Turn a T1w into a stripped T2w or a fixed brain, keeping its real texture."""
    contrast = Contrast.t2w(rng) if rng.random() < 0.6 else Contrast.ex_vivo(rng)
    image = contrast.repainted(t1.image, t1.levels.white, t1.levels.fluid)
    return Scaled(image * in_brain, Levels(1, contrast.white, contrast.fluid))


def _as_it_is(scan: Scaled, rng: np.random.Generator) -> Scaled:
    """Add at most the noise of a good scan, which a population average lacks."""
    image, levels = scan
    protocol = Protocol.plain(abs(levels.white - 1) / log_uniform(12, 200, rng))
    return Scaled(protocol.scanned(image, rng) * (image > 0), levels)


def _worse(scan: Scaled, rng: np.random.Generator) -> Scaled:
    """Acquire a real scan again, with any of weaker contrast, larger voxels, blur and noise."""
    image, levels = scan
    if levels.white > 1 and rng.random() < 0.4:
        gain = rng.uniform(max(0.35, min(0.12 / (levels.white - 1), 1)), 1.25)
        bend = rng.choice([1, rng.uniform(levels.fluid, 1)])  # below it, intensities stay as they are
        image = np.minimum(image, bend) + gain * (image - bend).clip(0)
        grey, white = bend + gain * (np.array([1, levels.white]) - bend)
        image, levels = image / grey, Levels(1, white / grey, levels.fluid / grey)
    contrast = abs(levels.white - 1)
    protocol = Protocol.plain(contrast / log_uniform(2.3, 30, rng))
    if rng.random() < 0.5:
        protocol = replace(protocol, band=coarse_band(rng))
    if rng.random() < 0.12:
        protocol = replace(protocol, blur=np.full(3, rng.uniform(0.3, 0.8)))
    kept = image > 0 if rng.random() < 0.5 else 1  # in the other half, noise fills what was stripped
    image = protocol.scanned(image, rng) * kept
    grey, white, fluid = protocol.measured(levels) + contrast * rng.normal(0, [0.03, 0.04, 0.06])
    return Scaled(image, Levels(grey, white, fluid))


def _inputs(t1: Scaled | None, t2: Scaled | None, atlas: np.ndarray) -> np.ndarray:
    t1, t2 = (Scaled(_core(scan.image), scan.levels) if scan else None for scan in (t1, t2))
    return np.concatenate([scan_channels(t1, t2), _core(np.moveaxis(atlas, 0, -1))], -1)


def _core(cube: np.ndarray) -> np.ndarray:
    return cube[(slice(RIM, -RIM),) * 3]


def _cube(maps: np.ndarray, centre: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Cut a cube (channel, x, y, z) around a voxel, and shuffle and flip its axes."""
    size = PATCH + 2 * RIM
    start = np.clip(centre - size // 2, 0, np.subtract(maps.shape[:3], size))
    cube = maps[tuple(slice(low, low + size) for low in start)]
    cube = np.flip(cube, tuple(np.flatnonzero(rng.random(3) < 0.5)))
    return np.ascontiguousarray(cube.transpose(3, *rng.permutation(3)), "f4")
