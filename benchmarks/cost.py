"""Wall time and peak memory of one preemacs command, over all of its processes, on two cores.

python benchmarks/cost.py run --t1 T1w.nii.gz --t2 T2w.nii.gz --subject inb --out NEW_FOLDER
"""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress

import psutil

CORES = 2


def measure(arguments: list[str]) -> dict[str, float]:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:CORES])
    started, peak_bytes = time.monotonic(), 0
    process = subprocess.Popen([sys.executable, "-m", "PREEMACS", *arguments], stdout=sys.stderr)
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        with suppress(psutil.NoSuchProcess):
            leader = psutil.Process(process.pid)
            family = [leader, *leader.children(recursive=True)]
            peak_bytes = max(peak_bytes, sum(member.memory_info().rss for member in family))
        time.sleep(0.2)
    # Polling can miss a short peak, which the kernel's own record has.
    _, status, used = ended
    peak_bytes = max(peak_bytes, 1024 * used.ru_maxrss)
    process.returncode = os.waitstatus_to_exitcode(status)
    seconds = time.monotonic() - started
    found = {"seconds": round(seconds, 1), "peak_gb": round(peak_bytes / 1e9, 2)}
    busy_share = round((used.ru_utime + used.ru_stime) / CORES / seconds, 2)
    return {"exit_code": process.returncode, **found, "busy_share": busy_share}


if __name__ == "__main__":
    cost = measure(sys.argv[1:])
    print(json.dumps(cost))
    sys.exit(int(cost["exit_code"]))
