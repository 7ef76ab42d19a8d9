"""The sections of docs/results.md. It takes about four hours on two cores, and resumes.

python benchmarks/all.py FOLDER [SECTION...]

What each section prints is kept in FOLDER/SECTION.txt. Delete that file to measure it again.
"""

import shutil
import subprocess
import sys
from pathlib import Path

from PREEMACS.system.files import write_text

ANY_SCAN = ("protocols", "other_brains", "t2_alone", "fine_scan")
SCORED = (
    "accuracy",
    "animals",
    "plausibility",
    "tissue",
    "gate",
    *ANY_SCAN,
    "error_bars",
    "damage",
)  # on the results of cases.py
WITHOUT_FOLDER = ("masks", "bias", "cohorts", "small_studies")
RESUMING = ("regions", "spaces", "alignment", "sessions", "architectures", "adaptation")
# These come last, with all kernels compiled.
TIMED = ("peer_time", "commands", "three_runs", "stage_cost", "large_scan", "group_cost")
SECTIONS = (*SCORED, *WITHOUT_FOLDER, *RESUMING, *TIMED)


def printed(script: str, *arguments: Path) -> str:
    command = [sys.executable, Path(__file__).with_name(f"{script}.py"), *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def measured(section: str, folder: Path) -> str:
    if section in WITHOUT_FOLDER:
        return printed(section)
    if section in SCORED:
        return printed(section, folder / "cases")
    if section in TIMED:  # or finished stages would be reused
        shutil.rmtree(folder / f"timed-{section}", ignore_errors=True)
        return printed(section, folder / f"timed-{section}")
    return printed(section, folder / section)


if __name__ == "__main__":
    folder, chosen = Path(sys.argv[1]), sys.argv[2:] or SECTIONS
    if unknown := set(chosen) - set(SECTIONS):
        sys.exit(f"There is no section called {min(unknown)}: choose from {', '.join(SECTIONS)}.")
    paths = {section: folder / f"{section}.txt" for section in chosen}
    if any(section in SCORED and not path.exists() for section, path in paths.items()):
        printed("cases", folder / "cases")
    for section, path in paths.items():
        if not path.exists():
            write_text(path, measured(section, folder))
        print(f"## {section}\n\n{path.read_text('utf-8')}", flush=True)
