"""Time and memory of the short commands on `inb`, and of a first run, its atlases and spaces on `phantom`.

python benchmarks/commands.py NEW_FOLDER
"""

import os
import sys
from pathlib import Path

from cases import CASES, SHARED, arguments, print_row
from cost import measure

from PREEMACS.spaces.space import STANDARD

if __name__ == "__main__":
    out = Path(sys.argv[1])
    print_row("mask", measure(["mask", str(CASES["inb"][0]), "--out", str(out / "mask.nii.gz")]))
    print_row("preprocess", measure(["preprocess", *arguments(out / "inb", "inb")]))
    print_row("qc", measure(["qc", str(out / "inb")]))
    os.environ["NUMBA_CACHE_DIR"] = str(out / "kernels")
    print_row("first run", measure(["run", *arguments(out / "phantom", "phantom")]))
    release = SHARED / "data/train/NMT_v2.0_sym"
    print_row("atlases", measure(["surface", str(out / "phantom"), "--atlas-dir", str(release)]))
    for space in STANDARD:
        options = "--output-spaces", str(space), "--spaces-dir", str(SHARED / "data/spaces/RheMAP-Surf")
        print_row(str(space), measure(["surface", str(out / "phantom"), *options]))
