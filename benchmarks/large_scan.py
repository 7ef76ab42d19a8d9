"""Time and memory of Module 1 as a scan's voxels grow finer. No later stage reads the raw scan.

python benchmarks/large_scan.py NEW_FOLDER
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from cases import EVAL
from cost import measure
from nibabel.affines import from_matvec

from PREEMACS.image.volume import Volume
from PREEMACS.scans.reading import read_scans

FIELD_OF_VIEW_MM = 128
SIDES = (256, 384, 554)  # the usual 17 million voxels, up to ten times that


def write_scan(path: Path, side: int, run: int = 0) -> None:
    """Each run has its own noise, and lies a little further along."""
    head = read_scans([EVAL / "inb/T1w.nii.gz"])[0].volume
    corners = head.corners_mm().mean(0) + np.array([[-0.5], [0.5]]) * FIELD_OF_VIEW_MM + 0.7 * run
    data = head.resampled(grid := Volume.box(corners, FIELD_OF_VIEW_MM / (side - 1.001))).data
    data *= 1000 / np.percentile(head.data, 99)
    data += np.random.default_rng(run).integers(20, size=data.shape, dtype="i2")
    grid.like(data.astype("i2")).moved(from_matvec(np.eye(3), [-0.7 * run] * 3)).save(path)


if __name__ == "__main__":
    out = Path(sys.argv[1])
    for side in SIDES:
        path = out / "sourcedata" / f"{side}.nii.gz"
        command = ["preprocess", "--t1", str(path), "--subject", str(side), "--out", str(out)]
        with ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh:  # so that no other peak is counted
            fresh.submit(write_scan, path, side).result()
            cost = fresh.submit(measure, command).result()
        print(f"{side**3 / 1e6:.0f} million voxels:", cost, flush=True)
