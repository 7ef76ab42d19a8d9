"""Adapt the shipped mask model to marmoset-sized heads of another contrast, with few masks or none. Resumes.

python benchmarks/adaptation.py WORK [NUMBER_OF_MASKS...]

It adapts on the three training heads, and is scored on the three evaluation heads.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
from cases import TRAIN
from heads import HEADS, Head
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from PREEMACS.image.volume import Volume
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.simulation.artefacts import smooth_noise
from PREEMACS.training.common.sources import NMT, Nmt, load_upright

SHRINKAGE = (0.44, 0.50, 0.38)  # 8 ml, and longer and flatter than a macaque's brain
VOXEL_MM = 0.3
LAB_HEADS = [
    Nmt(TRAIN / NMT).path("{}.nii.gz"),
    TRAIN / "f99/T1w.nii.gz",
    TRAIN / "yerkes19/T1w_head_1mm.nii.gz",
]


def marmoset_like(head: Head, seed: list[int]) -> Head:
    """Shrunk, warped and tilted, with bright bone and fluid around a dark brain of little contrast."""
    rng, near = np.random.default_rng(seed), head.image.cropped(head.inside, 25)
    t1 = near.data / head.level
    in_head = ndimage.binary_fill_holes(near.like(t1).smoothed(2.5).data > 0.2)
    contrast = near.like(np.interp(t1, [0, 0.4, 0.8, 1.3, 2], [2.2, 1.5, 1, 0.8, 0.6]) * in_head).padded()
    placed = from_matvec(Rotation.from_rotvec(rng.normal(0, 0.15, 3)).as_matrix() * SHRINKAGE)
    grid = Volume.box(contrast.moved(placed).corners_mm(), VOXEL_MM)
    points = grid.points_mm() + 0.5 * np.stack([smooth_noise(grid.shape, 7, rng) for _ in range(3)], -1)
    image, mask = (one.moved(placed).sample(points) for one in (contrast, head.mask.padded()))
    noise = rng.normal(0, 0.08, (2, *grid.shape))
    return Head(grid.like(np.hypot(image + noise[0], noise[1]).astype("f4")), grid.like(mask > 0.5))


def write_lab_folder(folder: Path, masks: int) -> None:
    """Each head twice. The masks are model-labelled: the shipped model's, of the unchanged head."""
    for number, path in enumerate(LAB_HEADS):
        image = load_upright(path)
        head = Head(image, image.like(Head(image, image).outline(MaskModel()).mask_on(image)))
        for repeat in range(2):
            small = marmoset_like(head, [0, number, repeat])
            small.image.save(folder / f"head{number}{repeat}.nii.gz")
            if number < masks and repeat == 0:
                small.mask.save(folder / f"head{number}{repeat}_mask.nii.gz")


def print_scores(label: str, model: MaskModel, heads: list[Head]) -> None:
    dice = [head.dice(head.outline(model)) for head in heads]
    print(f"| {label} |", " | ".join(f"{value:.3f}" for value in (*dice, np.mean(dice))), "|", flush=True)


if __name__ == "__main__":
    work = Path(sys.argv[1])
    heads = [marmoset_like(Head.read(*pair), [1, number]) for number, pair in enumerate(HEADS.items())]
    print_scores("Shipped", MaskModel(), heads)
    for masks in map(int, sys.argv[2:] or (0, 1, 3)):
        scans, out = work / f"scans-{masks}", work / f"model-{masks}"
        write_lab_folder(scans, masks)
        options = ["--init", "shipped", "--out", out, "--work-dir", work]
        subprocess.run([sys.executable, "-m", "PREEMACS", "train", "mask", scans, *options], check=True)
        model = MaskModel.read(out)
        if masks == 0:
            sized = MaskModel().for_brains(model.brain_scale, model.min_likeness)
            print_scores("Shipped, told the size that was found", sized, heads)
        print_scores(f"{masks} masks", model, heads)
