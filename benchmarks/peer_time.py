"""Module 3 and CAT-Surface on the phantom, one after the other on the same two cores.

python benchmarks/peer_time.py NEW_FOLDER

Our time is the whole `preemacs surface` command after `preprocess`, so it includes start-up, template
registration, tissue model, gate and report. The peer's is the sum of the steps that it prints.
"""

import json
import re
import subprocess
import sys
from pathlib import Path

from cases import EVAL, SHARED, arguments
from cost import measure

if __name__ == "__main__":
    out, case = Path(sys.argv[1]), EVAL / "phantom"
    if out.exists():
        sys.exit(f"{out} exists, and finished stages would be reused: name a new folder.")
    costs = [measure(["preprocess", *arguments(out, "phantom")]), measure(["surface", str(out)])]
    if any(cost["exit_code"] for cost in costs):
        sys.exit("PREEMACS failed, so there is nothing to compare.")
    command = [sys.executable, SHARED / "peer.py", case / "T1w.nii.gz", case, out / "peer"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    peer_seconds = sum(map(int, re.findall(r"(\d+) s\b", printed)))
    ratio = round(costs[1]["seconds"] / peer_seconds, 2)
    print(
        json.dumps({"module_1": costs[0], "module_3": costs[1], "peer_seconds": peer_seconds, "ratio": ratio})
    )
