"""Validity, thickness and myelin by area, and spherical registration of the cases that `cases.py` has run.

python benchmarks/animals.py OUT
"""

import sys
from pathlib import Path

import nibabel as nb
import numpy as np
from cases import CASES, EVAL, TRAIN, TRAINING_BRAINS, finished, judge, print_row
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from PREEMACS.anatomy.template import Template
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.mesh.sphere import resampling
from PREEMACS.outputs.layout import SIDES, OutputPaths
from PREEMACS.surface.spherical_registration import (
    DEPTH,
    FoldingAtlas,
    resampling_to_template,
    template_sphere,
)
from PREEMACS.training.common.sources import NMT, Nmt

CHARM_AREAS = {"M1": 79, "V1": 246, "area 32": 4, "insula": 225}


def on_template(sphere: Mesh, values: np.ndarray, side: str) -> np.ndarray:
    return resampling_to_template(sphere, side, "41k") @ values


def charm_areas(nmt: OutputPaths) -> dict[str, np.ndarray]:
    """Template vertices, by way of our own surfaces of NMT."""
    charm = Nmt(TRAIN / NMT).load("supplemental_CHARM/CHARM_4_in_{}")
    points, sphere = read_mesh(nmt.path("midthickness", "L")).points, read_mesh(nmt.path("registered", "L"))
    return {
        name: on_template(sphere, charm.like(charm.data == number).sample(points), "L") > 0.5
        for name, number in CHARM_AREAS.items()
    }


def medians(animal: OutputPaths, measure: str, areas: dict[str, np.ndarray]) -> dict[str, float]:
    values = np.array([read_values(path) for path in animal.paths(f"{measure}_41k")])
    return {area: np.median(values[:, own]) for area, own in areas.items()}


def validity(animal: OutputPaths) -> dict[str, float]:
    scores = judge("validity", animal.anat)
    faults = {
        name: count
        for name, count in scores.items()
        if any(word in name for word in ("not_spherical", "intersecting", "folded", "inside"))
    }
    faults["misshapen"] = 2 - scores["faces_shared_and_outward"] - scores["left_is_left"]
    found = {name: count for name, count in faults.items() if count}
    return {
        "faults": sum(found.values()),
        **found,
        **{key: scores[key] for key in ("thickness_median", "cortex_share")},
    }


def registration(animal: OutputPaths, side: str) -> dict[str, float]:
    """Distortions are means over faces, in log2: of the area ratio, and of the two stretches' ratio."""
    sphere, registered = (read_mesh(animal.path(key, side)) for key in ("sphere", "registered"))
    turned = sphere.at(Rotation.align_vectors(registered.points, sphere.points)[0].apply(sphere.points))
    cortex, mean = read_values(Template().lobes_path) > 0, FoldingAtlas.of(Template()).mean[:, DEPTH]
    depth = read_values(animal.path("sulc", side))
    before, after = (
        np.corrcoef(on_template(mesh, depth, side)[cortex], mean[cortex])[0, 1]
        for mesh in (turned, registered)
    )
    start, end = (
        mesh.points[mesh.faces[:, 1:]] - mesh.points[mesh.faces[:, :1]] for mesh in (sphere, registered)
    )
    stretches = np.log2(np.linalg.svd(np.linalg.pinv(start) @ end, compute_uv=False)[:, :2])
    areal, shape = np.abs(stretches.sum(1)).mean(), (stretches[:, 0] - stretches[:, 1]).mean()
    return {"depth_r_turned": before, "depth_r_warped": after, "areal": areal, "shape": shape}


def yerkes_agreement(animals: dict[str, OutputPaths]) -> dict[str, float]:
    """The training brains' mean thickness against the published map, through our surfaces of Yerkes19."""
    maps = np.array(
        [read_values(path) for name in TRAINING_BRAINS for path in animals[name].paths("thickness_41k")]
    )
    cortex, published = (maps > 0).all(0), nb.load(EVAL / "yerkes19-surfaces/thickness.dscalar.nii")
    ours, theirs = [], []
    for side, (_, columns, model) in zip(SIDES, published.header.get_axis(1).iter_structures(), strict=True):
        points = read_mesh(EVAL / f"yerkes19-surfaces/{side.lower()}h.white.surf.gii").points[model.vertex]
        white, sphere = (read_mesh(animals["yerkes19"].path(key, side)) for key in ("white", "registered"))
        lookup = resampling(
            template_sphere(side, "41k"), sphere.points[KDTree(white.points).query(points)[1]]
        )
        known = lookup @ cortex > 0.99
        ours.append((lookup @ maps.mean(0))[known])
        theirs.append(published.get_fdata()[0, columns][known])
    return {"r": np.corrcoef(np.concatenate(ours), np.concatenate(theirs))[0, 1]}


if __name__ == "__main__":
    animals = finished(Path(sys.argv[1]), list(CASES))
    areas = charm_areas(animals["NMT"])
    for name in sys.argv[2:] or animals:
        print_row(name, validity(animals[name]) | medians(animals[name], "thickness", areas))
        if name == "inb":
            print_row("inb myelin", medians(animals[name], "myelin", areas))
        if name in ("inb", "danny", "mebrains"):  # these are not in the template
            for side in SIDES:
                print_row(f"{name} {side}", registration(animals[name], side))
    if set(TRAINING_BRAINS) <= set(animals):
        print_row("published Yerkes19", yerkes_agreement(animals))
