"""Run the product on every benchmark case. A finished case is reused, so this resumes.

python benchmarks/cases.py OUT [CASE...]
"""

import json
import subprocess
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from nibabel.affines import from_matvec

from PREEMACS.anatomy.template import Template
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.scans.reading import read_scans
from PREEMACS.simulation.artefacts import with_motion, with_rician_noise, with_thick_slices
from PREEMACS.simulation.phantom import Phantom, simulate_animal
from PREEMACS.system.files import read_json
from PREEMACS.training.common.sources import NMT, Nmt, TrainingBrain

SHARED = Path(__file__).resolve().parents[2] / "shared"
EVAL, TRAIN = SHARED / "data/eval", SHARED / "data/train"
if not TRAIN.exists():
    sys.exit(f"{TRAIN} is missing. The benchmarks need the public scans there: see docs/results.md.")
TRAINING_BRAINS = {
    folder.name.replace("-", "").split("_")[0]: TrainingBrain(folder, Nmt(TRAIN / NMT), Path()).t1_path
    for folder in sorted(TRAIN.iterdir())
}


def judge(*arguments: str | Path) -> dict[str, float]:
    command = [sys.executable, SHARED / "judge.py", *arguments]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return json.loads(printed[printed.index("{") :])  # on a slow machine, progress dots come first


def finished(out: Path, names: list[str]) -> dict[str, OutputPaths]:
    animals = {name: OutputPaths.named(out, name) for name in names}
    return {name: animal for name, animal in animals.items() if animal.path("lobe_table").exists()}


def print_row(name: str, values: dict[str, float]) -> None:
    print(
        f"{name:18}", json.dumps({key: round(float(value), 3) for key, value in values.items()}), flush=True
    )


@cache
def simulated() -> Phantom:
    return simulate_animal(Template(), seed=1)


def spoiled_t2(kind: str) -> Volume:
    scan, rng = read_scans([EVAL / "phantom/T2w.nii.gz"])[0].volume, np.random.default_rng(0)
    if kind == "noisy":  # about a third of the cortex's own signal
        return scan.like(with_rician_noise(scan.data, 0.3 * np.percentile(scan.data, 90), rng).astype("f4"))
    if kind == "thick":  # 3 mm slices of a moving animal
        return scan.like(with_thick_slices(with_motion(scan.data, 1.0, rng), 2, 6))
    centre = scan.corners_mm().mean(0)  # 4% larger than the T1w, which no rigid alignment can undo
    return scan.moved(from_matvec(1.04 * np.eye(3), -0.04 * centre))


def _pair(case: str) -> list[Path]:
    return [EVAL / case / "T1w.nii.gz", EVAL / case / "T2w.nii.gz"]


# A T1w and perhaps a T2w: each a file, or a function that makes it.
CASES: dict[str, list[Path | Callable[[], Volume]]] = {
    "phantom": [*_pair("phantom")],
    "phantomT1": [_pair("phantom")[0]],
    "rescan": [*_pair("phantom-rescan")],
    "thinned": [*_pair("phantom-thinned")],
    "mebrains": [EVAL / "mebrains/T1w_brain.nii.gz"],
    "inb": [*_pair("inb")],
    "inbT1": [_pair("inb")[0]],
    "danny": [EVAL / "danny/T1w_brain.nii.gz"],
    **{name: [path] for name, path in TRAINING_BRAINS.items()},
    **{
        f"{kind}T2": [_pair("phantom")[0], partial(spoiled_t2, kind)]
        for kind in ("noisy", "thick", "distorted")
    },
    "dura": [lambda: simulated().t1, lambda: simulated().t2],
    "duraT1": [lambda: simulated().t1],
}


def arguments(out: Path, name: str) -> list[str]:
    words = ["--subject", name, "--out", str(out)]
    for flag, scan in zip(("--t1", "--t2"), CASES[name], strict=False):
        path = scan if isinstance(scan, Path) else out / "sourcedata" / f"{name}_{flag[2:]}.nii.gz"
        if callable(scan) and not path.exists():
            scan().save(path)
        words += [flag, str(path)]
    return words


def run_case(out: Path, name: str) -> OutputPaths:
    return _run(out, name, "--ignore-gate", *arguments(out, name))


def run_scan(out: Path, name: str, flag: str, scan: Path) -> OutputPaths:
    """Run one scan that is not among the cases, and that must pass the gate."""
    return _run(out, name, "--subject", name, "--out", str(out), flag, str(scan))


def _run(out: Path, name: str, *words: str) -> OutputPaths:
    if not finished(out, [name]):
        subprocess.run([sys.executable, "-m", "PREEMACS", "run", *words], stdout=sys.stderr, check=True)
    return OutputPaths.named(out, name)


def verdict(animal: OutputPaths) -> str:
    return read_json(animal.path("quality"))["Verdict"]


if __name__ == "__main__":
    for name in sys.argv[2:] or CASES:
        print(name, flush=True)
        run_case(Path(sys.argv[1]), name)
