"""Errors on T1w phantoms of other anatomies, with thinner and thicker cortex. This resumes.

python benchmarks/other_brains.py OUT
"""

import sys
from pathlib import Path

from cases import EVAL, judge, print_row, run_case, run_scan, verdict
from phantoms import Variation, write_phantom

from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.outputs.layout import SIDES
from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.surface.stored import load_hemispheres

# The case that gives the head and the surfaces, and their change. Those of mebrains are FreeSurfer's.
PHANTOMS = {
    "mebrainsThin": ("mebrains", Variation(white=0.2, pial=-0.08, roughness_mm=0.1)),
    "inbThin": ("inb", Variation(white=0.12, pial=-0.08, roughness_mm=0.1)),
    "inbThick": ("inb", Variation(white=-0.05, pial=0.15, roughness_mm=0.1)),
    "infant": ("inb", Variation(unmyelinated=True)),
}


def stored_surfaces(case: Path) -> dict[str, Hemisphere]:
    stems = {side: case / f"{side.lower()}h" for side in SIDES}
    return {
        side: Hemisphere(
            *(read_mesh(stem.with_suffix(f".{name}.surf.gii")) for name in ("white", "pial")),
            read_values(stem.with_suffix(".cortex.shape.gii")) > 0.5,
        )
        for side, stem in stems.items()
    }


def phantom_case(out: Path, name: str, source: str, change: Variation) -> Path:
    case = out / "sourcedata" / name
    if not (case / "T1w.nii.gz").exists():
        animal = run_case(out, source)
        halves = stored_surfaces(EVAL / source) if source == "mebrains" else load_hemispheres(animal)
        write_phantom(animal, halves, change, case)
    return case


if __name__ == "__main__":
    out = Path(sys.argv[1])
    for name, recipe in PHANTOMS.items():
        case = phantom_case(out, name, *recipe)
        animal = run_scan(out, name, "--t1", case / "T1w.nii.gz")
        print_row(f"{name}, {verdict(animal)}", judge("accuracy", animal.anat, case))
