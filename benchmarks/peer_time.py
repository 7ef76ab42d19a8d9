"""The whole run and CAT-Surface's surfaces on the phantom, one after the other on the same two cores.

python benchmarks/peer_time.py NEW_FOLDER

Our time is that of `preemacs run`, from raw T1w and T2w to report. The peer's is the sum of the steps that it
prints. Run any animal first, or ours includes compiling.
"""

import json
import re
import subprocess
import sys
from pathlib import Path

from cases import EVAL, SHARED, arguments, judge
from cost import measure

if __name__ == "__main__":
    out, case = Path(sys.argv[1]), EVAL / "phantom"
    if out.exists():
        sys.exit(f"{out} exists, and finished stages would be reused: name a new folder.")
    cost = measure(["run", *arguments(out, "phantom")])
    if cost["exit_code"]:
        sys.exit("PREEMACS failed, so there is nothing to compare.")
    cost["output_mb"] = round(sum(path.stat().st_size for path in out.rglob("*") if path.is_file()) / 1e6)
    print(json.dumps(cost | judge("accuracy", out / "sub-phantom/anat", case)), flush=True)
    command = [sys.executable, SHARED / "peer.py", case / "T1w.nii.gz", case, out / "peer"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    peer_seconds = sum(map(int, re.findall(r"(\d+) s\b", printed)))
    print(json.dumps({"peer_seconds": peer_seconds, "ratio": round(cost["seconds"] / peer_seconds, 2)}))
