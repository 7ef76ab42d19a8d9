"""Processor time and peak memory of each stage in a process of its own, as on a cluster, and the disk used.

python benchmarks/stage_cost.py NEW_FOLDER [CASE]
"""

import os
import resource
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

from cases import CASES, arguments

from PREEMACS.execution.plan import run_stages
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.scans.corrections import Corrections
from PREEMACS.stages.given_scans import with_source
from PREEMACS.stages.job import Job, new_job
from PREEMACS.system.threads import limit_threads
from PREEMACS.workflow.pipeline import STAGES


def cost(job: Job, name: str) -> tuple[float, float]:
    """Seconds and GB."""
    limit_threads(1)
    if error := run_stages(job, [name], None):
        raise error
    used = resource.getrusage(resource.RUSAGE_SELF)
    return used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e9


if __name__ == "__main__":
    out, case = Path(sys.argv[1]), (*sys.argv[2:], "phantom")[0]
    job = new_job(OutputPaths.named(out, case), CASES[case][0], CASES[case][1:], None, Corrections())
    job = with_source(replace(job, ignore_gate=True))
    total_seconds = 0.0
    for name, stage in STAGES.items():
        if not stage.applies_to(job):
            continue
        with ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh:
            seconds, peak_gb = fresh.submit(cost, job, name).result()
        total_seconds += seconds
        asked_gb = stage.needs.memory_gb_for(job)
        print(f"| `{name}` | {seconds:.0f} s | {peak_gb:.1f} GB | {asked_gb:.1f} GB |", flush=True)
    files = [path for path in out.rglob("*") if path.is_file() and job.animal.name in str(path)]
    megabytes = sum(path.stat().st_size for path in files) / 1e6
    print(f"1,000 animals: {total_seconds / 3.6:.0f} core-hours, {megabytes:.0f} GB, {len(files)},000 files")
    started = sum(os.times()[2:4])
    command = [
        sys.executable,
        "-m",
        "PREEMACS",
        "run",
        *arguments(out, case),
        "--session",
        "2",
        "--nprocs",
        "1",
    ]
    subprocess.run(command, check=True, stdout=sys.stderr)
    print(f"In one process each, as by `bids`: {(sum(os.times()[2:4]) - started) / 3.6:.0f} core-hours")
