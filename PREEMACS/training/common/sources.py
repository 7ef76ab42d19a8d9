"""The brains in a training folder, and their alignment to NMT, which gives them masks and labels."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nb
import numpy as np

from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.anatomy.syn import register_by_syn
from PREEMACS.anatomy.template import Template
from PREEMACS.errors import InputError
from PREEMACS.formats.headers import open_image
from PREEMACS.image.volume import Volume, largest_component
from PREEMACS.networks.scales import VOXEL_MM
from PREEMACS.training.common.n4 import n4_field
from PREEMACS.training.common.parallel import in_parallel
from PREEMACS.training.common.run import recipe_input

NMT = "NMT_v2.0_sym"
CREDIT = {
    NMT: "NMT v2, CHARM and SARM: Jung et al. 2021; Hartig et al. 2021",
    "yerkes19": "Yerkes19: Donahue et al. 2016; labels from DCAN Labs",
    "japanese": "Japanese macaque atlases and labels: DCAN Labs, OHSU",
    "f99": "F99: Van Essen 2002; mask from MrCat",
    "inia19": "INIA19: Rohlfing et al. 2012",
}
OPTIC_CHIASM = 85
CORTEX_LABELS = (3, 42)


def load_upright(path: Path) -> Volume:
    image = nb.as_closest_canonical(open_image(path))
    return Volume(np.ascontiguousarray(np.squeeze(image.get_fdata(dtype="f4"))), image.affine)


@dataclass(frozen=True)
class Nmt:
    """The 0.5 mm files of AFNI's NMT v2 release."""

    folder: Path

    def path(self, pattern: str) -> Path:
        return self.folder / f"{NMT}_05mm" / pattern.format(f"{NMT}_05mm")

    def load(self, pattern: str) -> Volume:
        return load_upright(self.path(f"{pattern}.nii.gz"))


@dataclass(frozen=True)
class TrainingBrain:
    """One folder of the training data. What is derived from it is kept under `cache`."""

    folder: Path
    nmt: Nmt
    cache: Path

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def t1_path(self) -> Path:
        if self.name == NMT:
            return self.nmt.path("{}.nii.gz")
        stripped = self.folder / "T1w_brain.nii.gz"
        return stripped if stripped.exists() else self.folder / "T1w.nii.gz"

    @property
    def has_skull(self) -> bool:
        return self.t1_path.name != "T1w_brain.nii.gz"

    def described(self) -> dict[str, str]:
        return recipe_input(self.name, CREDIT.get(self.name.split("-")[0], self.name), self.t1_path)

    def optional(self, name: str) -> Volume | None:
        path = self.folder / f"{name}.nii.gz"
        return load_upright(path) if path.exists() else None

    def t1(self) -> Volume:
        return load_upright(self.t1_path)

    def tight_mask(self) -> Volume:
        """Return NMT's brain mask, warped to this brain. It follows the pial surface."""
        return Volume.load(self.cache / "tight_mask.nii.gz")

    def in_nmt(self, grid: Volume) -> Volume:
        """Return the NMT coordinates of each voxel of a grid in this brain's space."""
        return source_points(self.cache / "from_nmt.h5", grid)

    def from_nmt(self, grid: Volume) -> Volume:
        """Return this brain's coordinates of each voxel of a grid in NMT space."""
        return source_points(self.cache / "to_nmt.h5", grid)

    def align(self) -> None:
        if not (self.cache / "from_nmt.h5").exists():
            t1 = self.t1()
            brain = t1.like(t1.data * self._rough_mask())
            register_by_syn(
                brain, self.nmt.load("{}_SS"), self.cache / "to_nmt.h5", self.cache / "from_nmt.h5"
            )
        if not (self.cache / "tight_mask.nii.gz").exists():
            self._warped_mask().save(self.cache / "tight_mask.nii.gz")

    def corrected(self) -> Brain:
        """Return the brain cropped, corrected by N4, and on the working grid."""
        image_path, mask_path = self.cache / "corrected.nii.gz", self.cache / "mask.nii.gz"
        if not mask_path.exists():
            t1, tight = self.t1(), self.tight_mask()
            if not np.allclose(t1.spacing_mm, VOXEL_MM, rtol=0.02):
                t1 = t1.resampled(t1.empty_grid(VOXEL_MM), order=3)
                tight = t1.like(tight.resampled(t1).data > 0.5)
            brain = Brain(t1, None, tight.signed_distance_mm() < VOXEL_MM).cropped()
            field = n4_field(t1, tight).sample_on(brain.scan)
            brain.scan.like(np.maximum(brain.scan.data, 0) / field).save(image_path)
            brain.scan.like(brain.mask).save(mask_path)
        return Brain(Volume.load(image_path), None, Volume.load(mask_path).data > 0)

    def corrected_t2(self) -> Volume | None:
        """Return the brain's T2w, if it has one, without bias and on the grid of `corrected`."""
        if not (t2 := self.optional("T2w_brain")):
            return None
        grid = self.corrected().scan
        image = t2.resampled(grid).data.clip(0)
        return grid.like(image / n4_field(t2, self.tight_mask()).sample_on(grid))

    def registered(self, template: Template, folder: Path) -> tuple[Path, Path]:
        """Return the transforms to and from `template`, which are cached in `folder`."""
        paths = folder / f"{self.name}_to.h5", folder / f"{self.name}_from.h5"
        if not paths[1].exists():
            register_by_syn(self.corrected().stripped(), template.t1, *paths)
        return paths

    def _rough_mask(self) -> np.ndarray:
        if aseg := self.optional("aseg"):  # stripped brains keep dura and vessels, which labels leave out
            labelled = aseg.like((aseg.data > 0) & (aseg.data != OPTIC_CHIASM))
            grown = aseg.like(largest_component(labelled.signed_distance_mm() < 2))
            return grown.signed_distance_mm() < -1.5
        if self.name == NMT:
            return self.nmt.load("{}_brainmask").data > 0
        return (self.optional("loose_mask") or self.t1()).data > 0

    def _warped_mask(self) -> Volume:
        t1 = self.t1()
        mask = self.nmt.load("{}_brainmask").padded().sample(self.in_nmt(t1).data) > 0.5
        if aseg := self.optional("aseg"):
            mask |= np.isin(aseg.data, CORTEX_LABELS)
        return t1.like(largest_component(t1.like(mask & (t1.data > 0)).smoothed(0.5).data > 0.5))


def training_brains(data: Path, work_dir: Path) -> list[TrainingBrain]:
    """Return every brain under `data`, NMT first."""
    nmt = Nmt(data / NMT)
    if not nmt.path("{}.nii.gz").exists():
        raise InputError(
            f"{data} has no {NMT} folder, whose labels training needs: add AFNI's release to it."
        )
    folders = sorted((path for path in data.iterdir() if path.is_dir()), key=lambda p: (p.name != NMT, p))
    brains = [TrainingBrain(folder, nmt, work_dir / "aligned" / folder.name) for folder in folders]
    return [brain for brain in brains if brain.t1_path.exists()]


def aligned_brains(data: Path, work_dir: Path, nprocs: int) -> list[TrainingBrain]:
    """Return the brains under `data`, after registering to NMT those that are not yet."""
    brains = training_brains(data, work_dir)
    in_parallel(TrainingBrain.align, brains, nprocs=nprocs)
    return brains
