"""A training folder made from the shipped template, so that each `train` command runs on a clone alone."""

import numpy as np
import pytest

from PREEMACS.anatomy import registration
from PREEMACS.anatomy.structures import Structure
from PREEMACS.cli.main import main
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.mesh.sphere import icosphere
from PREEMACS.outputs.layout import SIDES
from PREEMACS.simulation.degradation import in_simulated_head
from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.training.common import reconstruction
from PREEMACS.training.common.sources import NMT, Nmt
from PREEMACS.training.template import teacher_labels


@pytest.fixture(scope="session")
def brains(template, tmp_path_factory):
    """One brain, in the layout of NMT's release: the template in a simulated head, with its own labels."""
    data, t1 = tmp_path_factory.mktemp("brains"), template.t1
    labels, inside = template.priors.data.argmax(-1), template.mask.data
    tissue = np.select(
        [~inside, np.isin(labels, [Structure.CSF, Structure.VENTRICLE]), labels == Structure.CORTEX],
        [0, 1, teacher_labels.NMT_CORTEX],
        np.where(labels == Structure.WHITE, teacher_labels.NMT_WHITE, teacher_labels.NMT_DEEP_GREY),
    )
    sarm = np.zeros_like(labels)
    for first, _, structure in teacher_labels.SARM_RANGES:
        sarm[labels == structure] = first
    charm, lobes = np.zeros_like(labels), np.array([0, *teacher_labels.CHARM_LOBES])
    for side in SIDES:
        points = read_mesh(template.surface_path(side, "41k", "white")).points
        voxels = np.round((points - t1.affine[:3, 3]) / t1.spacing_mm).astype(int)
        charm[tuple(voxels.T)] = lobes[read_values(template.lobes_path)]
    nmt = Nmt(data / NMT)
    for pattern, values in {
        "{}": in_simulated_head(t1, np.random.default_rng(0)).data,
        "{}_SS": t1.data,
        "{}_brainmask": inside,
        "{}_segmentation": tissue,
        "supplemental_SARM/SARM_6_in_{}": sarm,
        "supplemental_CHARM/CHARM_1_in_{}": charm,
        "supplemental_masks/{}_cerebellum_mask": labels == Structure.CEREBELLAR_CORTEX,
        "supplemental_masks/{}_ventricles": labels == Structure.VENTRICLE,
    }.items():
        t1.like(values.astype("f4")).save(nmt.path(f"{pattern}.nii.gz"))
    return data


@pytest.fixture(scope="session")
def work_dir(tmp_path_factory):
    """Shared by the tests, so that the brain is aligned and corrected once."""
    return tmp_path_factory.mktemp("work")


@pytest.fixture
def train(brains, work_dir, tmp_path, monkeypatch):
    """Runs `preemacs train` in this process, with coarse registrations. It writes to tmp_path/out."""
    monkeypatch.setattr(registration, "WARP_VOXEL_MM", 1.6)

    def run(what, *flags, data=brains):
        folders = ["--out", tmp_path / "out", "--work-dir", work_dir]
        return main(list(map(str, ["train", what, data, *folders, "--nprocs", 1, *flags])))

    return run


@pytest.fixture
def known_cortex(template, monkeypatch):
    """Puts the template's surfaces, with 10k vertices, in place of the surface engine's minute of work.

    Returns the list of weights that were asked to draw them.
    """
    sphere = icosphere(5)
    kept = slice(len(sphere.points))
    left = [
        sphere.at(read_mesh(template.surface_path("L", "41k", s)).points[kept]) for s in ("white", "pial")
    ]
    cortex = read_values(template.lobes_path)[kept] > 0
    halves = {"L": Hemisphere(*left, cortex), "R": Hemisphere(*(mesh.mirrored() for mesh in left), cortex)}
    monkeypatch.setattr(reconstruction, "reconstruct_cortex", lambda *_: halves)
    drawn_by = []
    monkeypatch.setattr(reconstruction, "find_boundaries", lambda _, weights: drawn_by.append(weights))
    return drawn_by
