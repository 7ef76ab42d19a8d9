"""Change between three scans of the phantom, run one by one and then longitudinally. This resumes.

python benchmarks/sessions.py FOLDER
"""

import shutil
import sys
from pathlib import Path

from cases import EVAL, judge, print_row

import PREEMACS
from PREEMACS.outputs.layout import OutputPaths

CASES = {"1": EVAL / "phantom", "2": EVAL / "phantom-rescan", "3": EVAL / "phantom-thinned"}


def run_separately(out: Path) -> None:
    for label, case in CASES.items():
        PREEMACS.run(case / "T1w.nii.gz", case / "T2w.nii.gz", subject="a", session=label, out=out)


def change(out: Path, label: str) -> dict[str, float]:
    first, later = OutputPaths.named(out, "a", "1"), OutputPaths.named(out, "a", label)
    return judge("change", first.anat, CASES["1"], later.anat, CASES[label])


if __name__ == "__main__":
    separate, together = (Path(sys.argv[1], name) for name in ("separate", "longitudinal"))
    run_separately(separate)
    if not together.exists():
        shutil.copytree(separate, together)
    PREEMACS.reconstruct(together, longitudinal=True)
    for out in (separate, together):
        print_row(f"{out.name}, rescan", change(out, "2"))
        print_row(f"{out.name}, thinned", change(out, "3"))
        print_row(
            f"{out.name}, accuracy", judge("accuracy", OutputPaths.named(out, "a", "1").anat, CASES["1"])
        )
