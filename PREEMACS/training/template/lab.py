"""A template from a lab's own finished animals. Their labels carry over, so NMT is not needed."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from nibabel.affines import from_matvec

from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.anatomy.template import LOBES, Template, load_probabilities
from PREEMACS.errors import InputError
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.group.cohort import Cohort
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.dataset import started_animals
from PREEMACS.outputs.layout import SIDES, OutputPaths
from PREEMACS.preprocessing.alignment import register_brain
from PREEMACS.preprocessing.pose import relative_length
from PREEMACS.surface.spherical_registration import FoldingAtlas
from PREEMACS.surface.stored import load_brain, load_hemispheres
from PREEMACS.system.files import checksum
from PREEMACS.training.common.parallel import in_parallel
from PREEMACS.training.common.run import recipe_input
from PREEMACS.training.template.surfaces import HemisphereMaps, average_surfaces
from PREEMACS.training.template.volume import average_brains

MIN_ANIMALS = 2
LEARNED_FROM = ("t1", "mask", "posteriors", "white", "pial", "cortex", "sphere", "sulc", "lobes")


@dataclass(frozen=True)
class LabBrain:
    animal: OutputPaths

    @property
    def name(self) -> str:
        return self.animal.name

    @property
    def checksums(self) -> list[str]:
        return [checksum(path) for path in self.animal.paths(*LEARNED_FROM)]

    def described(self) -> dict[str, str]:
        return recipe_input(self.name, "The lab's own scan, model-labelled", self.animal.path("t1"))

    def labelled(self) -> tuple[Brain, Volume]:
        return load_brain(self.animal), load_probabilities(self.animal.path("posteriors"))

    def registered(self, template: Template, folder: Path) -> tuple[Path, Path]:
        """Return the transforms to and from `template`, which are cached in `folder`."""
        paths = folder / f"{self.name}_to.h5", folder / f"{self.name}_from.h5"
        if not paths[1].exists():
            register_brain(load_brain(self.animal), template, *paths)
        return paths

    def hemisphere_maps(self, template: Template, folder: Path) -> list[Path]:
        animal, paths = self.animal, [folder / f"{self.name}_{side}.npz" for side in SIDES]
        if not all(path.exists() for path in paths):
            in_template = source_points(self.registered(template, folder)[1], load_brain(animal).scan)
            for path, (side, half) in zip(paths, load_hemispheres(animal).items(), strict=True):
                lobes = np.eye(len(LOBES))[read_values(animal.path("lobes", side)), 1:]
                sphere = read_mesh(animal.path("sphere", side))
                depth_mm = read_values(animal.path("sulc", side))
                HemisphereMaps.of(half, side, sphere, depth_mm, in_template, lobes).save(path)
        return paths


def lab_brains(out: Path) -> tuple[list[LabBrain], dict[str, str]]:
    """Return each subject's first usable session, so that none counts twice, and why others are left out."""
    cohort = Cohort.of(started_animals(out), ignore_gate=True)
    cohort = cohort.without({one: "It has no T1w." for one in cohort.animals if one.is_t2_only})
    cohort = cohort.without({one: "It has damage." for one in cohort.animals if one.has_damage})
    lacking = [one for one in cohort.animals if not all(path.exists() for path in one.paths(*LEARNED_FROM))]
    cohort = cohort.without(dict.fromkeys(lacking, "Some of its results are missing."))
    firsts = {animal.subject: animal for animal in reversed(cohort.animals)}
    if len(firsts) < MIN_ANIMALS:
        raise InputError(
            f"A template needs {MIN_ANIMALS} or more animals with surfaces, and {out} has {len(firsts)}: "
            "run `preemacs run` on more of them."
        )
    return [LabBrain(firsts[subject]) for subject in sorted(firsts)], cohort.left_out


def build_lab_template(brains: list[LabBrain], work_dir: Path, nprocs: int) -> Template:
    """Average the brains as aligned to the present template, then again as aligned to that first average.

    The spheres start from the present template's too, so a vertex keeps its meaning.
    """
    present = Template.used_in(brains[0].animal.out)
    first, final = Template(work_dir / "first_average"), Template(work_dir / "template")
    masks = (Volume.load(brain.animal.path("mask")) for brain in brains)
    length = float(np.mean([relative_length(mask, present) for mask in masks]))
    if not first.priors_path.exists():
        transforms = [brain.animal.path("to_template") for brain in brains]
        resized = from_matvec(length * np.eye(3))
        average_brains(map(LabBrain.labelled, brains), transforms, present.t1, first, resized)
    if not final.priors_path.exists():
        pairs = in_parallel(LabBrain.registered, brains, first, first.folder, nprocs=nprocs)
        average_brains(map(LabBrain.labelled, brains), [pair[0] for pair in pairs], first.t1, final)
    halves = in_parallel(LabBrain.hemisphere_maps, brains, final, work_dir / "surfaces", nprocs=nprocs)
    start = FoldingAtlas.of(present)
    start = replace(start, white_mm=length * start.white_mm)
    average_surfaces([path for pair in halves for path in pair], start, final, nprocs)
    return final
