"""The folding parameterization, the average surfaces and the lobes, from every training hemisphere."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.template import DENSITIES, LOBES, Template
from PREEMACS.formats.gifti import write_labels, write_mesh, write_values
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.collisions import untangled
from PREEMACS.mesh.inflation import inflate
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.mesh.sphere import map_to_sphere
from PREEMACS.networks.scales import boundary_weights
from PREEMACS.outputs.layout import SIDES
from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.surface.spherical_registration import (
    FoldingAtlas,
    folding_features,
    register_sphere,
    resampling_to_template,
    template_sphere,
)
from PREEMACS.system.files import atomic
from PREEMACS.training.common.parallel import in_parallel
from PREEMACS.training.common.reconstruction import reconstructed
from PREEMACS.training.common.sources import TrainingBrain
from PREEMACS.training.template.teacher_labels import nmt_lobes
from PREEMACS.training.template.volume import MIRROR

ROUNDS = 2  # hemispheres are registered to the starting atlas, then to the average of all
# The columns of a hemisphere's vertex values.
WHITE, PIAL, FOLDING, REGIONS = slice(0, 3), slice(3, 6), slice(6, 8), slice(8, None)


@dataclass(frozen=True)
class HemisphereMaps:
    """One training hemisphere, mirrored to be a left one, with its surfaces in template mm."""

    sphere: Mesh
    values: np.ndarray

    @classmethod
    def of(
        cls,
        half: Hemisphere,
        side: str,
        sphere: Mesh,
        depth_mm: np.ndarray,
        in_template: Volume,
        lobes: np.ndarray,
    ) -> "HemisphereMaps":
        """`lobes` has shape (n_vertices, n_lobes), and holds each vertex's share in each lobe."""
        white, pial = (in_template.sample(mesh.points) for mesh in (half.white, half.pial))
        if side == "R":
            sphere, white, pial = sphere.mirrored(), white * MIRROR, pial * MIRROR
        regions = ~half.cortex, lobes * half.cortex[:, None]
        return cls(sphere, np.column_stack([white, pial, folding_features(half.white, depth_mm), *regions]))

    @classmethod
    def load(cls, path: Path) -> "HemisphereMaps":
        with np.load(path) as stored:
            return cls(Mesh(stored["sphere"], stored["faces"]), stored["values"])

    def save(self, path: Path) -> None:
        with atomic(path) as partial:
            np.savez(partial, sphere=self.sphere.points, faces=self.sphere.faces, values=self.values)

    def on_template_mesh(self, density: str) -> np.ndarray:
        return resampling_to_template(self.sphere, "L", density) @ self.values


def build_surface_templates(
    sources: list[TrainingBrain], template: Template, work_dir: Path, nprocs: int
) -> None:
    pairs = in_parallel(_reconstruct, sources, template, work_dir, nprocs=nprocs)
    paths = [path for pair in pairs for path in pair]
    first = HemisphereMaps.load(paths[0]).on_template_mesh("41k")
    atlas = FoldingAtlas(first[:, WHITE], first[:, FOLDING], np.ones_like(first[:, FOLDING]))
    average_surfaces(paths, atlas, template, nprocs)


def average_surfaces(paths: list[Path], atlas: FoldingAtlas, template: Template, nprocs: int) -> None:
    """Register the hemispheres stored at `paths` to `atlas`, and write their averages to `template`.

    Left and right cannot be verified in the scans, so both sides share one average.
    """
    coarse = slice(len(atlas.mean))
    for number in range(1, ROUNDS + 1):
        density = "164k" if number == ROUNDS else "41k"
        values = np.array(in_parallel(_registered, paths, atlas, number, density, nprocs=nprocs))
        mean = values.mean(0)
        atlas = FoldingAtlas(mean[coarse, WHITE], mean[coarse, FOLDING], values[:, coarse, FOLDING].var(0))
    maps = {
        f"{feature}_{name}": statistic[:, column]
        for column, feature in enumerate(("sulc", "curv"))
        for name, statistic in (("mean", atlas.mean), ("variance", atlas.variance))
    }
    write_values(template.folding_path, maps, None)
    write_labels(template.lobes_path, mean[coarse, REGIONS].argmax(1), LOBES, None)
    for name, columns in (("white", WHITE), ("pial", PIAL)):
        left = template_sphere("L", "164k").at(mean[:, columns])
        _write_average(template, name, untangled(left, rounds=12))


def _write_average(template: Template, name: str, left: Mesh) -> None:
    rounded = np.round(left.points * 1024) / 1024  # to a micron, which compresses better
    for density in DENSITIES:
        sphere = template_sphere("L", density)
        mesh = sphere.at(rounded[: len(sphere.points)])
        write_mesh(template.surface_path("L", density, name), mesh, "L", name)
        write_mesh(template.surface_path("R", density, name), mesh.mirrored(), "R", name)


def _reconstruct(source: TrainingBrain, template: Template, work_dir: Path) -> list[Path]:
    paths = [work_dir / f"{source.name}_{side}.npz" for side in SIDES]
    if all(path.exists() for path in paths):
        return paths
    anatomy, halves = reconstructed(source, template, work_dir, boundary_weights())
    in_template, in_nmt, lobes = anatomy.in_template, source.in_nmt(anatomy.brain.scan), nmt_lobes(source.nmt)
    for path, (side, half) in zip(paths, halves.items(), strict=True):
        inflated, depth_mm = inflate(half.white)
        sphere = map_to_sphere(inflated, half.white.face_areas)
        in_lobes = lobes.sample(in_nmt.sample(half.midthickness.points))
        HemisphereMaps.of(half, side, sphere, depth_mm, in_template, in_lobes).save(path)
    return paths


def _registered(path: Path, atlas: FoldingAtlas, number: int, density: str) -> np.ndarray:
    result = path.with_name(f"{path.stem}_round-{number}.npz")
    if not result.exists():
        own = HemisphereMaps.load(path)
        sphere = register_sphere(own.sphere, own.values[:, FOLDING], own.values[:, WHITE], atlas, "L")
        HemisphereMaps(sphere, own.values).save(result)
    return HemisphereMaps.load(result).on_template_mesh(density).astype("f4")
