"""Processor time and peak memory of one animal's job on a cluster and of a plain run, and the disk used.

python benchmarks/stage_cost.py NEW_FOLDER [CASE]

A stand-in for sbatch runs the job's script at once, so no cluster is needed.
"""

import os
import re
import resource
import subprocess
import sys
from pathlib import Path

from cases import arguments

SBATCH = """#!/bin/sh
echo "$@" > "$(dirname "$0")/request"
for script; do :; done
SLURM_JOB_ID=1 bash "$script" >&2
echo Submitted batch job 1
"""


def core_hours(*words: str, **variables: str) -> float:
    """Return what 1,000 such commands would cost, with every process that they start."""
    started = sum(os.times()[2:4])
    command = [sys.executable, "-m", "PREEMACS", "run", *words, "--nprocs", "1"]
    subprocess.run(command, check=True, stdout=sys.stderr, env=os.environ | variables)
    return (sum(os.times()[2:4]) - started) / 3.6


if __name__ == "__main__":
    folder, case = Path(sys.argv[1]).absolute(), (*sys.argv[2:], "phantom")[0]
    (programs := folder / "bin").mkdir(parents=True)
    for name, script in {"sbatch": SBATCH, "squeue": "#!/bin/sh\n"}.items():
        (programs / name).write_text(script)
        (programs / name).chmod(0o755)
    path = f"{programs}:{os.environ['PATH']}"
    as_job = core_hours(*arguments(folder / "job", case), "--plugin", "SLURM", PATH=path)
    peak_gb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9
    asked_gb = int(re.findall(r"--mem=(\d+)M", (programs / "request").read_text())[0]) * 2**20 / 1e9
    print(f"1,000 animals as jobs: {as_job:.0f} core-hours. A job takes {peak_gb:.1f} of {asked_gb:.1f} GB.")
    print(f"On one machine: {core_hours(*arguments(folder / 'plain', case)):.0f} core-hours")
    files = [one for one in (folder / "plain").rglob("*") if one.is_file() and f"sub-{case}" in str(one)]
    print(f"They fill {sum(one.stat().st_size for one in files) / 1e6:.0f} GB, in {len(files)},000 files")
