"""Time and memory of a whole run on three T1w runs of an uncropped 256^3 head.

python benchmarks/three_runs.py NEW_FOLDER
"""

import json
import sys
from pathlib import Path

from cost import measure
from large_scan import write_scan

if __name__ == "__main__":
    out = Path(sys.argv[1])
    for run in range(3):
        write_scan(out / "sourcedata" / "runs" / f"run-{run}.nii.gz", 256, run)
    print(json.dumps(measure(["run", "--t1", f"{out}/sourcedata/runs", "--subject", "a", "--out", str(out)])))
