"""Whole runs on the real animal after simulated surgery."""

import numpy as np
import pytest

from PREEMACS.group.cohort import read_regions
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.surface.stored import load_hemispheres
from PREEMACS.system.files import read_json

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def original(data, tmp_path_factory):
    from cases import run_case

    return run_case(tmp_path_factory.mktemp("operated"), "inbT1")


@pytest.mark.parametrize("operation", ["operated", "lobe"])
def test_damage_is_found_and_the_rest_is_measured_as_before(original, judge, operation, opened):
    from damage import operated

    animal, (truth,) = operated(original, operation)
    found, agreement = (
        judge("damage", animal.anat, truth),
        judge("agreement", original.anat, animal.anat, truth),
    )
    assert found.pop("false_damage_mm3") <= 50 and min(found.values()) >= 0.7
    assert agreement["false_cortex_mm2"] <= 20 and agreement["region_change"] <= 0.025
    validity = judge("validity", animal.anat)
    assert not any(validity[name] for name in validity if name.endswith(("_faces", "_spherical")))
    assert read_json(animal.path("quality"))["Verdict"] == "minimal"
    assert len(animal.warnings) == 1 + len(read_json(animal.path("sidecar"))["Warnings"])
    lobes = {(row["name"], row["hemisphere"]): row for row in read_regions(animal, "lobes")}
    worst = max(lobes, key=lambda key: lobes[key]["removed_share"])
    assert worst == ("occipital" if operation == "lobe" else "frontal", "L")
    assert worst[0] in opened(animal.report).inner_text("#damaged-regions")


def test_surgery_between_scans_leaves_the_rest_unchanged(original, preemacs, opened, tmp_path):
    from protocols import written_again

    for session, scan in (("pre", original.path("t1")), ("post", written_again(original, "operated")[1])):
        options = ["--subject", "a", "--session", session, "--out", tmp_path]
        assert preemacs("preprocess", "--t1", scan, *options).returncode == 0
    result = preemacs("surface", tmp_path, "--longitudinal")
    assert result.returncode == 0, result.stderr
    pre, post = (OutputPaths.named(tmp_path, "a", session) for session in ("pre", "post"))
    for before, after in zip(load_hemispheres(pre).values(), load_hemispheres(post).values(), strict=True):
        assert not before.lost.any() and 100 < before.areas_mm2[after.lost].sum() < 600
        assert np.abs(after.thickness_mm - before.thickness_mm)[after.cortex].mean() < 0.03
    assert "n/a" in opened(pre.average.report).inner_text("body")
    assert all(abs(row["thickness_mean_mm"]) < 0.015 for row in read_regions(pre.average, "lobes"))
