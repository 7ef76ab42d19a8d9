"""A lab's template. Its animals are infant brains, made smaller as another species' would be."""

import shutil

import numpy as np
import pytest

import PREEMACS
from PREEMACS.anatomy.template import Template
from PREEMACS.errors import InputError
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.record import Record
from PREEMACS.system.files import checksum
from PREEMACS.workflow.references import References

SHRINKING = np.diag([0.85, 0.85, 0.85, 1])
BRAINS = {"a": "japanese-04mo-n", "b": "japanese-04mo-o", "c": "japanese-06mo-n"}


@pytest.fixture
def altered(template, tmp_path):
    (folder := tmp_path / "ours").mkdir()
    for path in template.files:
        shutil.copy(path, folder)
    template.t1.like(template.t1.data / 2).save(Template(folder).t1_path)
    return Template(folder)


def test_the_output_folder_keeps_its_template_until_told_otherwise(altered, tmp_path):
    out, content = tmp_path / "out", checksum(altered.t1_path)
    References(altered.folder).bring_into(out, makes_regions=False)
    shutil.rmtree(altered.folder)
    References().bring_into(out, makes_regions=False)
    assert checksum(Template.used_in(out).t1_path) == content
    References("shipped").bring_into(out, makes_regions=False)
    assert Template.used_in(out).is_shipped
    assert checksum(Template(*out.glob("set_aside/*/sourcedata/template")).t1_path) == content


@pytest.mark.parametrize("fault", ["missing", "cut", "swapped"])
@pytest.mark.parametrize("part", ["priors_path", "folding_path"])
def test_a_broken_template_is_refused_by_its_file(altered, tmp_path, fault, part):
    path = getattr(altered, part)
    other = altered.t1_path if part == "priors_path" else altered.surface_path("L", "164k", "white")
    path.write_bytes(other.read_bytes() if fault == "swapped" else path.read_bytes()[:5000])
    if fault == "missing":
        path.unlink()
    with pytest.raises(InputError, match=path.name):
        References(altered.folder).bring_into(tmp_path / "out", makes_regions=False)
    assert not (tmp_path / "out").exists()


def test_one_animal_makes_no_template(demo, preemacs, tmp_path):
    result = preemacs("train", "template", demo.out, "--out", tmp_path / "t", "--work-dir", tmp_path / "w")
    assert result.returncode == 2 and "2 or more animals" in result.stderr


@pytest.mark.slow
def test_a_template_of_two_small_brains_serves_a_third(
    data, template, preemacs, assert_valid, judge, dice, spaces_dir, tmp_path
):
    def run(subject, out, *options):
        scan = tmp_path / f"{subject}.nii.gz"
        Volume.load(data / "train" / BRAINS[subject] / "T1w_brain.nii.gz").moved(SHRINKING).save(scan)
        result = preemacs("run", "--t1", scan, "--subject", subject, "--out", out, "--ignore-gate", *options)
        assert result.returncode == 0, result.stderr
        return OutputPaths.named(out, subject)

    lab, ours = [run(subject, tmp_path / "lab") for subject in "ab"], Template(tmp_path / "template")
    result = preemacs("train", "template", lab[0].out, "--out", ours.folder, "--work-dir", tmp_path / "work")
    assert result.returncode == 0, result.stderr
    masks = [Volume.load(animal.path("mask")) for animal in lab]
    size, own, shipped = (
        np.mean([mask.data.sum() * mask.voxel_mm3 for mask in group])
        for group in (masks, [ours.mask], [template.mask])
    )
    assert own == pytest.approx(size, rel=0.08) and own < 0.75 * shipped
    areas = [read_mesh(one.surface_path("L", "41k", "white")).vertex_areas.sum() for one in (ours, template)]
    assert areas[0] < 0.85 * areas[1]
    assert np.mean(read_values(ours.lobes_path) == read_values(template.lobes_path)) > 0.9
    assert {path.name for path in ours.folder.glob("*.tif")} == {f"{h}h.parameterization.tif" for h in "lr"}

    release = data / "train/NMT_v2.0_sym"
    third = run("c", tmp_path / "out", "--template", ours.folder, "--atlas-dir", release)
    assert_valid(third.anat)
    for stage, path in (("register", ours.t1_path), ("spheres", ours.folding_path)):
        assert Record.of(third).stages[stage].inputs[f"sourcedata/template/{path.name}"] == checksum(path)
    assert len(np.unique(read_values(third.region_labels("CHARM2", "L")))) >= 17
    assert preemacs("group", third.out).returncode == 0

    PREEMACS.reconstruct(third.out, output_spaces=["Yerkes19", "NMT31Sym"], spaces_dir=spaces_dir)
    assert len([*third.out.glob("sourcedata/spaces/template_*")]) == 3
    scores = judge("yerkes", third.anat)
    assert scores["residual_mm"] < 1.2 and scores["folding_r"] > 0.95 and scores["share_measured"] > 0.96
    nmt = Volume.load(release / "NMT_v2.0_sym_05mm/NMT_v2.0_sym_05mm_SS.nii.gz").data > 0
    assert dice(Volume.load(third.in_space("space-NMT31Sym", "mask")).data > 0, nmt) > 0.93
