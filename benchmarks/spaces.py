"""How well results land in the standard spaces, and how near `map` comes to Workbench.

A second run reuses the animals that are finished.

python benchmarks/spaces.py OUT
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from cases import SHARED, TRAIN, judge, print_row, run_case

import PREEMACS
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import SIDES, OutputPaths
from PREEMACS.references.mesh_files import SPHERES
from PREEMACS.references.space import MEBRAINS, NMT, STANDARD, YERKES, Space
from PREEMACS.references.store import ReferenceStore

SPACES_DIR = SHARED / "data/spaces/RheMAP-Surf"
NMT_RELEASE = TRAIN / "NMT_v2.0_sym"


def in_spaces(out: Path, name: str) -> OutputPaths:
    animal = run_case(out, name)
    PREEMACS.reconstruct(out, name, output_spaces=[str(space) for space in STANDARD], spaces_dir=SPACES_DIR)
    return animal


def workbench(command: str, *words: str | Path) -> np.ndarray:
    """Run a command whose output is the word OUT, and return its values."""
    with TemporaryDirectory() as folder:
        result = Path(folder, "result.label.gii" if "label" in command else "result.func.gii")
        subprocess.run(["wb_command", command, *(result if w == "OUT" else w for w in words)], check=True)
        return read_values(result)


def ribbon_by_workbench(animal: OutputPaths, volume: Path, side: str) -> np.ndarray:
    middle, white, pial = (animal.path(key, side) for key in ("midthickness", "white", "pial"))
    return workbench("-volume-to-surface-mapping", volume, middle, "OUT", "-ribbon-constrained", white, pial)


def resampled_by_workbench(
    animal: OutputPaths, path: Path, space: Space, side: str, back: bool
) -> np.ndarray:
    """Resample a map or labels from the animal's mesh to a standard one, or `back`."""
    spheres = [animal.in_space(f"space-{space.name}", "registered", side)]
    spheres.append(ReferenceStore(animal.out).mesh_path(SPHERES[space][side]))
    areas = [animal.path("midthickness", side), animal.in_space(space.entities, "midthickness", side)]
    order, command = -1 if back else 1, "-label-resample" if ".label." in path.name else "-metric-resample"
    return workbench(
        command, path, *spheres[::order], "ADAP_BARY_AREA", "OUT", "-area-surfs", *areas[::order]
    )


def agreement(ours: np.ndarray, theirs: np.ndarray) -> dict[str, float]:
    """Compare where both have a value. Workbench gives 0 to a vertex whose ribbon meets no voxel."""
    ours, theirs = (values[np.isfinite(ours) & (theirs != 0)] for values in (ours, theirs))
    return {"r": np.corrcoef(ours, theirs)[0, 1], "rms_over_sd": np.std(ours - theirs) / theirs.std()}


def landing_mm(animal: OutputPaths, space: Space, published: dict[str, list[Path]]) -> dict[str, float]:
    """Return how far a template's own T1w puts each vertex from the mean of its published surfaces."""
    gaps = []
    for side, paths in published.items():
        ours = read_mesh(animal.in_space(space.entities, "midthickness", side)).points
        theirs = np.mean([read_mesh(path).points for path in paths], 0)
        is_cortex = read_values(animal.in_space(space.entities, "thickness", side)) > 0
        gaps.append(np.linalg.norm(ours - theirs, axis=1)[is_cortex])
    return {"median_mm": np.median(np.concatenate(gaps)), "p95_mm": np.percentile(np.concatenate(gaps), 95)}


def compare_with_workbench(animal: OutputPaths, folder: Path) -> None:
    scan = Volume.load(animal.path("t2"))
    for voxel_mm in (0.5, 1.25):
        scan.resampled(scan.empty_grid(voxel_mm)).save(volume := folder / "volume.nii.gz")
        left, *_ = PREEMACS.map_data(animal.out, volume, animal.subject, output_spaces="native", name="t2")
        print_row(
            f"ribbon, {voxel_mm} mm", agreement(read_values(left), ribbon_by_workbench(animal, volume, "L"))
        )
    for space in (YERKES, MEBRAINS):
        curvature = animal.path("curv", "L")
        (ours,) = PREEMACS.map_data(animal.out, curvature, output_spaces=str(space), name="curv")
        theirs = resampled_by_workbench(animal, curvature, space, "L", back=False)
        print_row(f"to {space}", agreement(read_values(ours), theirs))
    (atlas,) = animal.out.glob("sourcedata/atlases/seg-M132_hemi-L_*.gii")
    ours, theirs = (
        read_values(animal.region_labels("M132", "L")),
        resampled_by_workbench(animal, atlas, YERKES, "L", True),
    )
    print_row("M132 to the animal", {"same_label": np.mean((ours == theirs)[ours > 0])})


if __name__ == "__main__":
    out = Path(sys.argv[1])
    for name in ("inb", "danny", "mebrains"):
        print_row(name, judge("yerkes", in_spaces(out, name).anat))
    surfaces = NMT_RELEASE / "NMT_v2.0_sym_surfaces"
    published = {side: [surfaces / f"{side.lower()}h.mid_surface.rsl.gii"] for side in SIDES}
    print_row("NMT on its mesh", landing_mm(in_spaces(out, "NMT"), NMT, published))
    stems = {side: SHARED / f"data/eval/mebrains/{side.lower()}h" for side in SIDES}
    published = {
        s: [stem.with_suffix(f".{k}.surf.gii") for k in ("white", "pial")] for s, stem in stems.items()
    }
    print_row("MEBRAINS on its mesh", landing_mm(in_spaces(out, "mebrains"), MEBRAINS, published))
    with TemporaryDirectory() as scratch:
        compare_with_workbench(in_spaces(out, "inb"), Path(scratch))
