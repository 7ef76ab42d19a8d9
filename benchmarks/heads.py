"""The evaluation heads with their published masks, and the ways in which labs' scans differ from them.

None of this is shared with the training code, so the networks have not seen these exact faults.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import nibabel as nb
import numpy as np
from cases import EVAL
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from PREEMACS.anatomy.linear_fit import align
from PREEMACS.anatomy.template import Template
from PREEMACS.errors import InputError
from PREEMACS.image.volume import Volume
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.preprocessing.brain_mask import Outline, find_brain
from PREEMACS.scans.reading import Scan, read_scans

HEADS = {"inb": "T1w", "danny": "T1w", "mebrains": "T1w_head_1mm"}
T2W_HEADS = {"inb": "T2w", "mebrains": "T2w_head_1mm"}
TEMPLATE = Template()


@dataclass(frozen=True)
class Head:
    image: Volume
    mask: Volume

    @classmethod
    def read(cls, case: str, name: str) -> "Head":
        image, mask = read_scans([EVAL / case / f"{name}.nii.gz", EVAL / case / "mask.nii.gz"])
        return cls(image.volume, mask.volume.like(mask.volume.data >= 0.5))

    @classmethod
    def read_t2w(cls, case: str) -> "Head":
        """Aligned to the T1w that the mask belongs to, since `inb`'s header is 9 mm off."""
        t1, t2 = cls.read(case, HEADS[case]), cls.read(case, T2W_HEADS[case]).image
        shift = from_matvec(np.eye(3), t2.corners_mm().mean(0) - t1.image.corners_mm().mean(0))
        return cls(t2.moved(np.linalg.inv(align(t2, t1.image, t1.inside, shift))), t1.mask)

    @property
    def inside(self) -> np.ndarray:
        return self.mask.resampled(self.image).data > 0.5

    @property
    def level(self) -> float:
        return float(np.median(self.image.data[self.inside]))

    @property
    def offsets_mm(self) -> np.ndarray:
        """Of each voxel from the brain's centre."""
        return self.image.points_mm() - self.mask.points_mm(self.mask.data).mean(0)

    def showing(self, data: np.ndarray) -> "Head":
        return replace(self, image=self.image.like(data.astype("f4")))

    def outline(self, model: MaskModel) -> Outline | None:
        scan = Scan(Path("head"), self.image, nb.Nifti1Image(self.image.data, self.image.affine), [])
        try:
            return find_brain(scan, TEMPLATE, model)
        except InputError:
            return None

    def dice(self, outline: Outline | None) -> float:
        if outline is None:
            return 0.0
        grid = self.mask.padded(12)
        found = outline.mask_on(grid)
        return 2 * (found & grid.data).sum() / (found.sum() + grid.data.sum())


def _noisy(data: np.ndarray, sd: float, rng: np.random.Generator) -> np.ndarray:
    return np.hypot(data + rng.normal(0, sd, data.shape), rng.normal(0, sd, data.shape))


def random_pose(head: Head, rng: np.random.Generator) -> Head:
    turn = from_matvec(Rotation.random(random_state=rng).as_matrix(), rng.normal(0, 30, 3))
    turned = head.image.moved(turn)
    grid = Volume.box(turned.corners_mm(), head.image.spacing_mm.min())
    return Head(turned.resampled(grid), head.mask.moved(turn))


def surface_coil(head: Head, rng: np.random.Generator) -> Head:
    """Four times brighter at one side of the brain than at the other."""
    along = head.offsets_mm @ Rotation.random(random_state=rng).apply([0, 0, 1])
    return head.showing(head.image.data * 4 ** np.clip(along / np.ptp(along[head.inside]), -0.9, 0.9))


def low_signal(head: Head, rng: np.random.Generator) -> Head:
    """A signal-to-noise ratio of 5 in voxels of 0.5 mm."""
    return head.showing(_noisy(head.image.data, head.level / 5 * (0.125 / head.image.voxel_mm3) ** 0.5, rng))


def mp2rage(head: Head, rng: np.random.Generator) -> Head:
    """The UNI image, where air and bone are noise over the whole range of intensities."""
    bright = 1.8 * head.level
    no_signal = np.clip(2 - head.image.data / (0.15 * head.level), 0, 1) * ~head.inside
    noise = bright * np.sin(rng.uniform(0, np.pi, head.image.shape)) ** 2
    return head.showing(no_signal * noise + (1 - no_signal) * head.image.data.clip(0, bright))


def head_post(head: Head, rng: np.random.Generator) -> Head:
    """A dark cap of cement, a chamber of bright fluid beside it, and lost signal in the cortex below."""
    offsets, distance = head.offsets_mm, head.image.like(head.inside).signed_distance_mm()
    top = offsets[head.inside][offsets[head.inside][:, 2].argmax()] * [0, 1, 1]
    cap = (np.linalg.norm((offsets - top)[..., :2], axis=-1) < 22) & (offsets[..., 2] > 0) & (distance > 1.5)
    chamber = cap & (np.linalg.norm((offsets - top)[..., :2] - [11, 0], axis=-1) < 7) & (distance < 16)
    data = np.where(chamber, 1.1 * head.level, np.where(cap, 0, head.image.data))
    void = np.exp(-((np.linalg.norm(offsets - top - [-4, 0, 4], axis=-1) / 7) ** 2))
    return head.showing(_noisy(data * (1 - void), 0.02 * head.level, rng))


def head_and_neck(head: Head, rng: np.random.Generator) -> Head:
    """A field of view of 220 mm, in which the brain is off centre, with muscle, fat, neck and shoulders."""
    centre = head.mask.points_mm(head.mask.data).mean(0)
    grid = Volume.box(centre + np.array([[-100, -130, -160], [100, 90, 60]]), 1.0)
    offsets = (grid.points_mm() - centre).astype("f4")
    parts = [([0, 5, -15], [58, 72, 58]), ([0, -35, -70], [40, 42, 70]), ([0, -50, -150], [95, 60, 55])]
    radius = np.min([np.linalg.norm((offsets - at) / size, axis=-1) for at, size in parts], axis=0)
    texture = ndimage.zoom(rng.normal(size=(26, 28, 28)), np.divide(grid.shape, (26, 28, 28)), order=1)
    body = np.interp(texture, [-1.2, -0.9, 0.8, 1.1], [0.05, 0.55, 0.75, 1.8]) * (radius < 1)
    body = np.where((radius > 0.95) & (radius < 1), 1.7, body) * head.level
    covered = head.image.like(np.ones(head.image.shape)).resampled(grid).data > 0.5
    data = np.where(covered, head.image.resampled(grid).data, _noisy(body, 0.03 * head.level, rng))
    return replace(head, image=grid.like(data.astype("f4")))


def thick_slices(head: Head, rng: np.random.Generator) -> Head:
    """2.5 mm."""
    step = np.ones(3)
    axis = rng.integers(3)
    step[axis] = 2.5 / head.image.spacing_mm[axis]
    shape = (head.image.shape / step).astype(int)
    grid = Volume(np.zeros(shape), head.image.affine @ from_matvec(np.diag(step), (step - 1) / 2))
    return replace(head, image=head.image.resampled(grid))


FAULTS: dict[str, Callable[[Head, np.random.Generator], Head]] = {
    "Random pose": random_pose,
    "Another random pose": random_pose,
    "Bias of 4 to 1": surface_coil,
    "Low signal": low_signal,
    "MP2RAGE background": mp2rage,
    "Head post": head_post,
    "Whole head and neck": head_and_neck,
    "Thick slices": thick_slices,
}
