"""The files of a template folder. The template is symmetric about x = 0."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from PREEMACS.io.resources import data_folder
from PREEMACS.io.volume import Volume

SPACE = "PREEMACS"
DENSITIES = {"41k": 6, "164k": 7}  # subdivisions of the icosahedron
LOBES = ("medial_wall", "frontal", "parietal", "temporal", "occipital")


@dataclass(frozen=True)
class Template:
    folder: Path = field(default_factory=lambda: data_folder("templates"))

    def path(self, ending: str) -> Path:
        return self.folder / f"tpl-{SPACE}_{ending}"

    def surface_path(self, side: str, density: str, name: str) -> Path:
        return self.path(f"hemi-{side}_den-{density}_{name}.surf.gii")

    @property
    def t1_path(self) -> Path:
        return self.path("T1w.nii.gz")

    @property
    def priors_path(self) -> Path:
        return self.path("probseg.nii.gz")

    @property
    def folding_path(self) -> Path:
        """Mean and variance of sulcal depth, then of curvature. Vertices match across hemispheres."""
        return self.path("den-41k_desc-folding_parameterization.shape.gii")

    @property
    def lobes_path(self) -> Path:
        return self.path("den-41k_seg-lobes_dseg.label.gii")

    @cached_property
    def t1(self) -> Volume:
        """The average brain, zero outside its mask."""
        stored = Volume.load(self.t1_path)
        return stored.like(stored.data.astype("f4"))

    @cached_property
    def mask(self) -> Volume:
        return self.t1.like(self.t1.data > 0)

    @cached_property
    def centre_mm(self) -> np.ndarray:
        """Of the box around the brain."""
        return self.mask.cropped(self.mask.data, 0).corners_mm().mean(0)

    @cached_property
    def priors(self) -> Volume:
        """One channel per Structure."""
        return load_probabilities(self.priors_path)


def save_probabilities(probabilities: Volume, path: Path) -> None:
    probabilities.like(np.round(probabilities.data * 255).astype("u1")).save(path)


def load_probabilities(path: Path) -> Volume:
    stored = Volume.load(path)
    return stored.like(stored.data / np.float32(255))
