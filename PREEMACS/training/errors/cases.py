"""Simulated scans of whole brains whose cortex is known, and the errors that the engine makes on them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from nibabel.affines import from_matvec
from scipy.spatial import KDTree

from PREEMACS.anatomy.segmentation import Brain, segment
from PREEMACS.anatomy.template import Template
from PREEMACS.networks.scales import boundary_weights
from PREEMACS.simulation.contrasts import Contrast
from PREEMACS.simulation.cortex_shapes import MISREGISTRATION_MM, Map, VariedBrain, vary_shape
from PREEMACS.simulation.cortex_synthesis import Patch
from PREEMACS.simulation.scanner import Protocol
from PREEMACS.simulation.warp import random_shifts
from PREEMACS.surface.boundaries import find_boundaries
from PREEMACS.surface.cortex import reconstruct_cortex
from PREEMACS.surface.error_model import signs_of_error
from PREEMACS.surface.t2_check import without_poor_t2
from PREEMACS.system.files import atomic
from PREEMACS.training.common.reconstruction import reconstructed
from PREEMACS.training.common.sources import TrainingBrain

SCANS = ("T1w", "pair", "T1w", "pair", "T2w")  # in turn
RESCANNED = 3  # one case in this many is scanned twice
MASK_MM = 0.4  # beyond the brain's envelope

MEASURES = ("points_mm", "areas_mm2", "thickness_mm", "error_mm")
Measured = dict[str, np.ndarray]  # the measures and the signs of error at the cortical vertices of a result


@dataclass(frozen=True)
class Case:
    """A training brain in a shape that no network has seen, with its own tissue and protocol."""

    brain: TrainingBrain
    number: int
    seed: int
    folder: Path

    @property
    def paths(self) -> list[Path]:
        count = 1 if self.number % RESCANNED else 2
        return [self.folder / f"errors_case-{self.number}_scan-{scan}.npz" for scan in range(count)]

    def results(self) -> list[Measured]:
        """Return what was measured on each of its scans. Those in the folder are reused."""
        if not all(path.exists() for path in self.paths):
            self._measure()
        return [dict(np.load(path)) for path in self.paths]

    def _measure(self) -> None:
        rng, scans = np.random.default_rng([self.seed, self.number, 0, 1]), SCANS[self.number % len(SCANS)]
        varied = vary_shape(*reconstructed(self.brain, Template(), self.folder, boundary_weights()), rng)
        patch = Patch(np.moveaxis(varied.maps, -1, 0).astype("f4"), rng, even=self.number % 4 < 2)
        contrasts = (
            Contrast.t1w(rng) if scans != "T2w" else None,
            Contrast.t2w(rng) if scans != "T1w" else None,
        )
        images = [patch.painted(one, real_surroundings=False) if one else np.zeros(0) for one in contrasts]
        protocols = [Protocol.random(abs(one.white - 1), rng) if one else None for one in contrasts]
        for path in self.paths:
            shift = rng.uniform(-0.5, 0.5, 3)  # the head never lies on the same voxels twice
            grid = replace(varied.grid, affine=varied.grid.affine @ from_matvec(np.eye(3), -shift))
            t1, t2 = (
                grid.like(_scanned(image, replace(protocol, shift=shift), rng)) if protocol else None
                for image, protocol in zip(images, protocols, strict=True)
            )
            mask = (varied.maps[..., Map.HULL_MM] < MASK_MM) | (varied.maps[..., Map.OTHER_TISSUE] > 0.5)
            with atomic(path) as partial:
                np.savez(partial, allow_pickle=False, **_measured(Brain(t1, t2, mask), varied, rng))


def _scanned(image: np.ndarray, protocol: Protocol, rng: np.random.Generator) -> np.ndarray:
    cube = np.pad(image, [(0, max(image.shape) - size) for size in image.shape], mode="edge")
    return np.ascontiguousarray(
        protocol.scanned(cube.astype("f4"), rng)[tuple(slice(size) for size in image.shape)]
    )


def _measured(brain: Brain, varied: VariedBrain, rng: np.random.Generator) -> Measured:
    """Reconstruct a scan, and compare each vertex of its cortex with the nearest true one."""
    in_template = brain.scan.like(
        varied.in_template_mm + random_shifts(brain.scan, MISREGISTRATION_MM, 12, rng)
    )
    anatomy = without_poor_t2(segment(brain, in_template, Template()))
    boundaries, parts = find_boundaries(anatomy), []
    for side, half in reconstruct_cortex(anatomy, boundaries).items():
        true = varied.halves[side]
        nearest = KDTree(true.white.points).query(half.white.points)[1]
        error_mm = half.thickness_mm - true.thickness_mm[nearest]
        measures = half.white.points, half.areas_mm2, half.thickness_mm, error_mm
        found = signs_of_error(half, boundaries) | dict(zip(MEASURES, measures, strict=True))
        parts.append({name: values[half.cortex & true.cortex[nearest]] for name, values in found.items()})
    return {name: np.concatenate([part[name] for part in parts], dtype="f4") for name in parts[0]}
