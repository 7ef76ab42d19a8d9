"""Scans that do not show all of the cortex. What keeps a value is right, and the tables give the rest."""

import numpy as np
import pytest
from scipy.spatial import KDTree

import PREEMACS
from PREEMACS.group.cohort import read_regions
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.surface.stored import load_head, load_hemispheres
from PREEMACS.system.files import read_json

pytestmark = pytest.mark.slow


def finished(out, t1=None, t2=None):
    PREEMACS.run(t1, t2, subject="a", out=out)
    return OutputPaths.named(out, "a")


def measured(animal):
    """Returns the middle and the thickness of the vertices that have a value."""
    halves = load_hemispheres(animal).values()
    points = np.vstack([half.midthickness.points[half.cortex] for half in halves])
    return points, np.concatenate([half.thickness_mm[half.cortex] for half in halves])


def hidden_shares(animal, table="lobes"):
    return {(row["name"], row["hemisphere"]): row["hidden_share"] for row in read_regions(animal, table)}


@pytest.mark.parametrize(
    ("direction", "depth_mm", "cut_scans"),
    [([0, -1, 0], 6, "t1 t2"), ([0.5, 0, 1], 12, "t1"), ([0, 1, 0], 20, "t2")],
    ids=["occipital poles", "oblique, and no T2w", "the T2w alone"],
)
def test_cortex_beyond_the_field_of_view_is_hidden(inb, tmp_path, direction, depth_mm, cut_scans):
    head, direction = load_head(inb), np.divide(direction, np.linalg.norm(direction))
    along_mm = head.scan.points_mm() @ direction
    end_mm = along_mm[head.mask].max() - depth_mm
    scans = {"t1": inb.path("t1")} | {name: tmp_path / f"{name}.nii" for name in cut_scans.split()}
    for name in cut_scans.split():
        head.scan.like(getattr(head, name).data * (along_mm < end_mm)).save(scans[name])
    animal = finished(tmp_path / "out", **scans)
    whole = inb if "t2" in scans else finished(tmp_path / "whole", inb.path("t1"))
    (points, thickness_mm), (true_points, true_mm) = measured(animal), measured(whole)
    near = abs(points @ direction - end_mm) < 6
    errors_mm = (thickness_mm - true_mm[KDTree(true_points).query(points)[1]])[near]
    assert abs(errors_mm.mean()) < 0.07 and np.mean(abs(errors_mm) > 0.5) < 0.015
    ribbon = Volume.load(inb.path("ribbon")).data > 0
    cut, with_margin = (np.mean(along_mm[ribbon] > end_mm - mm) * ("t1" in cut_scans) for mm in (0, 2))
    assert 0.9 * cut <= np.mean([*hidden_shares(animal, "cortex").values()]) <= with_margin
    assert ((points @ direction).max() < end_mm - 2) == ("t1" in cut_scans)


def test_a_real_slab_lacks_the_ends_of_its_temporal_lobes(data, tmp_path):
    animal = finished(tmp_path, t2=data / "eval/awkward/rhesus_slab_wrong_axes_T2w.nii.gz")
    for (lobe, _), share in hidden_shares(animal).items():
        assert 0.1 < share < 0.3 if lobe == "temporal" else share < 0.01
    scan = load_head(animal).scan
    edge_mm = scan.points_mm(scan.data > 0)[:, 2].min() - scan.spacing_mm[2] / 2
    assert measured(animal)[0][:, 2].min() > edge_mm + 2


def test_an_infants_cortex_without_contrast_is_hidden(data, tmp_path):
    animal = finished(tmp_path, data / "eval/infants/week-013_T1w.nii.gz")
    halves = load_hemispheres(animal)
    for side, half in halves.items():
        lost = half.volumes_mm3[half.lost].sum() / half.volumes_mm3[half.lost | half.cortex].sum()
        assert hidden_shares(animal, "cortex")["cortex", side] == pytest.approx(lost, rel=0.35)
        assert hidden_shares(animal)["occipital", side] > 0.05


def test_a_flair_is_left_out_as_such(inb, tmp_path):
    head, aseg = load_head(inb), Volume.load(inb.path("aseg"))
    tissue = aseg.like(~np.isin(aseg.data, (4, 43, 24))).smoothed(0.25).data
    head.scan.like(head.t2.data * (0.1 + 0.9 * tissue)).save(scan := tmp_path / "scan.nii")
    PREEMACS.preprocess(inb.path("t1"), scan, subject="a", out=tmp_path / "out")
    sidecar = read_json(OutputPaths.named(tmp_path / "out", "a").path("sidecar"))
    assert not sidecar["T2wRuns"] and "scan.nii looks like a FLAIR" in sidecar["Warnings"][0]
    with pytest.raises(PREEMACS.InputError, match="looks like a FLAIR"):
        PREEMACS.preprocess(t2=scan, subject="b", out=tmp_path / "out")


def test_two_animals_are_not_averaged_as_sessions(data, preemacs, tmp_path):
    for session, name in enumerate(("eddy/first_T1w", "danny/T1w", "eddy/second_T1w"), 1):
        scan = data / f"eval/{name}.nii.gz"
        PREEMACS.preprocess(scan, subject="a", session=str(session), out=tmp_path)
    result = preemacs("surface", tmp_path, "--longitudinal", "--ignore-gate")
    assert result.returncode == 2, result.stderr
    assert "folds in sub-a_ses-1, sub-a_ses-3 are not those in sub-a_ses-2" in result.stderr
    assert not list(tmp_path.rglob("*.gii"))
