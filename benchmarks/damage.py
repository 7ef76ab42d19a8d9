"""What is found of damage, and what it costs the rest of the cortex. This resumes.

python benchmarks/damage.py OUT
The last row covers every other animal in OUT, so run the other benchmarks there first.
"""

import sys
from pathlib import Path

from cases import judge, print_row, run_case, run_scan, verdict
from operations import OPERATIONS, Theatre
from protocols import under

from PREEMACS.outputs.dataset import started_animals
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.surface.stored import load_anatomy, load_head
from PREEMACS.system.files import read_json_or_nothing


def operated(animal: OutputPaths, operation: str) -> tuple[OutputPaths, list[Path]]:
    """Return the result after an operation, and the file of its true damage if it has any."""
    folder = animal.out / "sourcedata" / animal.subject
    if operation == "operated":
        return under(animal, operation), [folder / "damage.nii.gz"]
    scan, truth = folder / f"{operation}.nii.gz", folder / f"{operation}_damage.nii.gz"
    if not scan.exists():
        image, labels = Theatre(load_head(animal).scan, load_anatomy(animal)).after(operation)
        if labels.data.any():
            labels.save(truth)
        image.save(scan)
    return run_scan(animal.out, animal.subject + operation.title(), "--t1", scan), [truth] * truth.exists()


if __name__ == "__main__":
    out, damaged = Path(sys.argv[1]), set()
    for name, operation in [("danny", "operated"), *(("inbT1", one) for one in ("operated", *OPERATIONS))]:
        original = run_case(out, name)
        other, truth = operated(original, operation)
        scores = judge("damage", other.anat, *truth) | judge("agreement", original.anat, other.anat, *truth)
        print_row(f"{name}, {operation}, {verdict(other)}", scores)
        damaged |= {other} if truth else set()
    found = {
        one.name: read_json_or_nothing(one.path("damage_sidecar"))
        for one in {*started_animals(out)} - damaged
    }
    wrong = [name for name, sidecar in found.items() if sidecar.get("Places")]
    print(f"Damage in {len(wrong)} of {sum(map(bool, found.values()))} intact brains", *wrong)
