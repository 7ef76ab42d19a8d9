"""`preemacs group` on a simulated study: 8 against 8, with a patch that is 0.2 mm thinner."""

import shutil

import cohorts
import numpy as np
import pytest
from PIL import Image
from scipy import stats

from PREEMACS.cli.main import main
from PREEMACS.formats.gifti import read_values
from PREEMACS.group.cohort import Cohort
from PREEMACS.group.folders import model_folder, subset_folder
from PREEMACS.group.formula import Formula
from PREEMACS.group.model import plan_models
from PREEMACS.group.settings import GroupSettings
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.ratings import Rating, save_rating
from PREEMACS.outputs.record import updating
from PREEMACS.system.files import read_table, write_json
from PREEMACS.workflow.overview import write_overview

NAME = "<b>=x"


@pytest.fixture(scope="module")
def study(tmp_path_factory, preemacs):
    root, rng = tmp_path_factory.mktemp("study"), np.random.default_rng(0)
    values = np.array([cohorts.thickness(rng, 6) - 0.2 * cohorts.patch(7) * (n >= 8) for n in range(16)])
    for n, own in enumerate(values):
        cohorts.write_animal(
            OutputPaths.named(root / "out", f"{n:02}"), own, "medium" if n == 3 else "minimal"
        )
    cohorts.write_animal(OutputPaths.named(root / "out", "16"), None, "large")
    cohorts.write_animal(OutputPaths.named(root / "out", "17"), 3 * values[0], "large")
    rows = [f"{n};{'control' if n < 8 else 'lesion'};{NAME};-1,5\n" for n in range(19)]
    (root / "participants.tsv").write_text("".join(["participant_id;group;name;score\n", *rows]), "utf-16")
    result = preemacs(
        "bids", root, root / "out", "group", "--formula", "group", "--permutations", 1999, "--name", "a"
    )
    assert result.returncode == 0, result.stderr
    return root / "out" / "group", values, result.stdout


def both(folder, ending):
    return np.concatenate(
        [read_values(folder / f"hemi-{s}_space-PREEMACS_den-41k_{ending}.shape.gii") for s in "LR"]
    )


def test_the_patch_is_found_and_nothing_else(study):
    model, patch = study[0] / "model-a", cohorts.patch(7)
    found = both(model, "contrast-groupLesionVsControl_stat-pcluster_statmap") <= 0.05
    assert found[patch].mean() > 0.6 and cohorts.patch(10)[found].mean() > 0.9
    (cluster,) = read_table(model / "contrast-groupLesionVsControl_clusters.tsv")
    assert (cluster["hemisphere"], cluster["lobe"]) == ("L", "frontal")
    assert float(cluster["mean_effect"]) == pytest.approx(-0.2, abs=0.04)


def test_the_maps_are_those_of_the_animals_that_count(study):
    folder, values, _ = study
    assert both(folder, "stat-mean_thickness") == pytest.approx(values.mean(0), abs=1e-5)
    assert both(folder, "stat-sd_thickness") == pytest.approx(values.std(0, ddof=1), abs=1e-5)
    smooth = both(folder, "desc-fwhm3_thickness")[cohorts.cortex().mask]
    t = both(folder / "model-a", "contrast-groupLesionVsControl_stat-t_statmap")[cohorts.cortex().mask]
    assert t == pytest.approx(stats.ttest_ind(smooth[:, 8:], smooth[:, :8], axis=1).statistic, abs=1e-3)


def test_one_table_has_every_animal_with_its_verdict(study):
    rows = read_table(study[0] / "morph.tsv")
    assert len(rows) == 16 * 8
    assert {row["participant_id"] for row in rows if row["verdict"] == "medium"} == {"sub-03"}
    assert (rows[0]["name"], rows[0]["participant_name"], rows[0]["group"]) == ("frontal", NAME, "control")
    assert rows[0]["score"] == "-1.5"
    frontal = [float(row["thickness_mean_mm"]) for row in rows[::8]]
    tested, expected = (
        read_table(study[0] / "model-a/regions.tsv")[0],
        stats.ttest_ind(frontal[8:], frontal[:8], equal_var=False),
    )
    assert [float(tested[name]) for name in ("t", "ci95_low", "ci95_high")] == pytest.approx(
        [expected.statistic, *expected.confidence_interval()], rel=1e-4
    )


def test_animals_that_the_gate_stopped_are_listed_everywhere(study, opened):
    folder, _, printed = study
    assert [row["animal"] for row in read_table(folder / "left_out.tsv")] == ["sub-16", "sub-17"]
    assert "Left out: sub-16. The quality gate stopped it.\n" in printed and "but not in" in printed
    for page in (opened(folder / "index.html"), opened(folder / "model-a/index.html")):
        assert "sub-17: The quality gate stopped it." in page.inner_text("#left-out")
        assert page.evaluate("document.images[0].naturalWidth") > 2000


def test_the_figure_shows_the_patch_on_the_left_frontal_lobe(study):
    path = study[0] / "model-a/contrast-groupLesionVsControl_desc-pcluster_surface.png"
    picture = np.asarray(Image.open(path).convert("RGB"), int)
    brains = picture[: int(0.72 * len(picture))]
    deep_blue = np.argwhere(brains[..., 2] - brains[..., 0] > 70)
    assert len(deep_blue) > 1000 and np.percentile(deep_blue[:, 1], 95) < picture.shape[1] / 8
    assert path.with_suffix(".pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("sourcedata/template/tpl-PREEMACS_T1w.nii.gz", "another template"),
        ("sourcedata/atlases/seg-Mine_dseg.nii.gz", "another edition of the atlas Mine"),
    ],
)
def test_animals_of_another_template_or_atlas_are_not_pooled(study, tmp_path, capsys, key, words):
    out = shutil.copytree(study[0].parent, tmp_path / "out", ignore=shutil.ignore_patterns("group"))
    for subject, digest in (("00", "a"), ("01", "b")):
        with updating(OutputPaths(out, subject)) as record:
            record.stages["regions"].inputs[key] = digest
    assert main(["group", str(out), "--subject", "00", "01", "17", "--ignore-gate", "--fwhm", "0"]) == 0
    assert capsys.readouterr().out.count(words) == 2
    rows = read_table(out / "group/subset_sub-00+01+17/morph.tsv")
    assert {row["participant_id"] for row in rows} == {"sub-17"}


def test_a_label_with_a_plus_and_two_labels_name_different_subsets(tmp_path):
    two, one = (subset_folder(tmp_path, GroupSettings(labels)).name for labels in (("01", "02"), ("01+02",)))
    assert two == "subset_sub-01+02" != one


def test_a_subset_never_replaces_the_studys_tables(study, tmp_path, capsys):
    out = shutil.copytree(study[0].parent, tmp_path / "out")
    assert main(["group", str(out), "--subject", "01", "--fwhm", "0"]) == 0
    assert f"{out}/group/subset_sub-01/index.html" in capsys.readouterr().out
    assert {row["participant_id"] for row in read_table(out / "group/subset_sub-01/morph.tsv")} == {"sub-01"}
    assert read_table(out / "group/morph.tsv") == read_table(study[0] / "morph.tsv")


def test_an_animal_with_a_cut_table_is_listed_and_gives_no_row(study, tmp_path, capsys):
    out = shutil.copytree(study[0].parent, tmp_path / "the study")
    table = OutputPaths(out, "01").path("lobe_table")
    table.write_text("".join(table.read_text().splitlines(keepends=True)[:4]))
    assert main(["group", str(out), "--subject", "00", "01", "--fwhm", "0"]) == 0
    command = f"`preemacs surface '{out}' --subject 01`"
    assert f"sub-01. {table.name} is damaged or was changed. Run {command}." in capsys.readouterr().out
    assert {row["participant_id"] for row in read_table(out / "group/subset_sub-00+01/morph.tsv")} == {
        "sub-00"
    }


@pytest.mark.parametrize("change", ["was rated exclude", "was redone", "was removed", "is damaged"])
def test_a_models_page_says_when_one_of_its_animals_has_changed(study, tmp_path, opened, change):
    out = shutil.copytree(study[0].parent, tmp_path / "out")
    animal, pages = OutputPaths(out, "02"), [out / "group/index.html", out / "group/model-a/index.html"]
    before, spare = [page.read_bytes() for page in pages], shutil.copytree(animal.home, tmp_path / "spare")
    {
        "was rated exclude": lambda: save_rating(animal, Rating("exclude")),
        "was redone": lambda: cohorts.write_animal(animal, study[1][3]),
        "was removed": lambda: shutil.rmtree(animal.home),
        "is damaged": animal.path("thickness_41k", "L").unlink,
    }[change]()
    write_overview(out)
    assert all(f"sub-02 {change}" in opened(page).inner_text("body > #outdated") for page in pages)
    shutil.copytree(spare, animal.home, dirs_exist_ok=True)
    save_rating(animal, Rating("good"))
    write_overview(out)
    assert [page.read_bytes() for page in pages] == before


def test_choosing_only_a_stopped_animal_keeps_the_earlier_results(study, tmp_path, capsys):
    out = shutil.copytree(study[0].parent, tmp_path / "out")
    assert main(["group", str(out), "--subject", "16"]) == 0
    assert "Left out: sub-16" in capsys.readouterr().out
    assert read_table(out / "group/morph.tsv") == read_table(study[0] / "morph.tsv")


def test_another_model_gets_another_folder(tmp_path):
    cohort = Cohort([OutputPaths(tmp_path, str(n), "ab"[n % 2]) for n in range(8)], {})

    def planned(**options):
        settings = GroupSettings(formula="area ~ session", sessions=("b", "a"), **options)
        return plan_models(Formula.of(settings), None, cohort, [], settings)[0]

    first = model_folder(tmp_path, planned())
    assert first == tmp_path / "group/model-areaSessionSesASesBFwhm3"
    write_json(first / "model.json", {"Request": planned().request})
    assert model_folder(tmp_path, planned(seed=1)) == first
    assert model_folder(tmp_path, planned(subjects=("1",))).name == f"{first.name}v2"


def test_cortex_that_the_animals_have_in_the_templates_wall_is_tested(tmp_path):
    common, rng = cohorts.cortex(), np.random.default_rng(0)
    entorhinal = ~common.mask & (np.linalg.norm(common.mesh.points - [-9, 21, 3], axis=1) < 2.5)
    for n in range(10):
        values = cohorts.thickness(rng, 6) + entorhinal * rng.normal(2 if n < 5 else 1, 0.02)
        cohorts.write_animal(OutputPaths.named(tmp_path, f"{n}"), values)
    table = tmp_path / "participants.tsv"
    table.write_text("participant_id\tgroup\n" + "".join(f"{n}\t{'ab'[n // 5]}\n" for n in range(10)))
    options = "--participants", table, "--formula", "group", "--name", "a", "--fwhm", 0
    assert main(list(map(str, ("group", tmp_path, *options)))) == 0
    model = tmp_path / "group/model-a"
    assert np.array_equal(both(model, "desc-tested_mask") > 0, common.mask | entorhinal)
    assert both(model, "contrast-groupBVsA_stat-pfwe_statmap")[entorhinal].max() < 0.05
    assert both(model.parent, "stat-mean_thickness")[entorhinal] == pytest.approx(1.5, abs=0.02)
    peak = np.flatnonzero(entorhinal)[0]
    assert common.lobe_at(peak) == "temporal"


def test_one_animals_lesion_takes_no_vertex_from_the_others(tmp_path, rng):
    lesion, values = cohorts.patch(7), np.array([cohorts.thickness(rng, 6) for _ in range(6)])
    values[0, lesion] = 0
    for n, own in enumerate(values):
        cohorts.write_animal(OutputPaths.named(tmp_path, str(n)), own, "minimal")
    write_json(OutputPaths.named(tmp_path, "0").path("damage_sidecar"), {"Places": [{}]})
    cohorts.record_results(OutputPaths.named(tmp_path, "0"))
    (table := tmp_path / "table.csv").write_text("participant_id,group\n0,a\n1,a\n2,a\n3,b\n4,b\n5,b\n")
    options = ["--participants", table, "--formula", "group", "--permutations", 9, "--name", "a", "--fwhm", 0]
    options.append("--equal-variance")
    assert main(list(map(str, ["group", tmp_path, *options]))) == 0
    model, cortex = tmp_path / "group/model-a", cohorts.cortex().mask
    for counts in (both(model, "stat-count_statmap"), both(model.parent, "stat-count_thickness")):
        assert np.array_equal(counts[cortex], 6 - lesion[cortex])
    expected = stats.ttest_ind(values[3:, lesion & cortex], values[1:3, lesion & cortex]).statistic
    found = both(model, "contrast-groupBVsA_stat-t_statmap")[lesion & cortex]
    assert found == pytest.approx(expected, rel=1e-2, abs=1e-3)
    assert "There is damage in sub-0." in (model / "index.html").read_text()
