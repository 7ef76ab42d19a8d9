"""Time and memory of the short commands, and of a first run, its repeat, its atlases, its spaces and an edit.

python benchmarks/commands.py NEW_FOLDER
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
from cases import CASES, SHARED, arguments, print_row
from cost import measure

from PREEMACS.formats.gifti import read_mesh
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.references.space import STANDARD

ERASED_MM = 2.5


def edit_white_matter(animal: OutputPaths) -> None:
    """Erase a ball at the top of the left white surface."""
    mask, points = Volume.load(animal.path("white_mask")), read_mesh(animal.path("white", "L")).points
    is_kept = np.linalg.norm(mask.points_mm() - points[points[:, 2].argmax()], axis=-1) > ERASED_MM
    mask.like(mask.data * is_kept).save(animal.edits / animal.path("white_mask").name)


if __name__ == "__main__":
    out = Path(sys.argv[1])
    print_row("mask", measure(["mask", str(CASES["inb"][0]), "--out", str(out / "mask.nii.gz")]))
    for name in ("inb", "phantom"):
        print_row(f"preprocess {name}", measure(["preprocess", *arguments(out / "pair", name)]))
    print_row("qc of both", measure(["qc", str(out / "pair")]))
    print_row("surface of both", measure(["surface", str(out / "pair")]))
    os.environ["NUMBA_CACHE_DIR"] = str(out / "kernels")
    animal, run = (
        OutputPaths.named(out / "phantom", "phantom"),
        ["run", *arguments(out / "phantom", "phantom")],
    )
    print_row("first run", measure(run))
    print_row("nothing to do", measure(run))
    edit_white_matter(animal)
    started = time.time()
    cost = measure(["surface", str(animal.out)])
    print_row("after an edit", cost | {"to_surfaces": animal.path("pial", "R").stat().st_mtime - started})
    release = SHARED / "data/train/NMT_v2.0_sym"
    print_row("atlases", measure(["surface", str(animal.out), "--atlas-dir", str(release)]))
    for space in STANDARD:
        options = "--output-spaces", str(space), "--spaces-dir", str(SHARED / "data/spaces/RheMAP-Surf")
        print_row(str(space), measure(["surface", str(animal.out), *options]))
