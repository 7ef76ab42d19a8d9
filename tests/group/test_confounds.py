"""Terms that go together with the site, the protocol, the engine or the method version."""

import cohorts
import nibabel as nb
import numpy as np
import pytest
import statsmodels.api as sm

from PREEMACS.cli.main import main
from PREEMACS.group.atlases import chosen_atlases
from PREEMACS.group.cohort import Cohort
from PREEMACS.group.design import Design
from PREEMACS.group.formula import Formula
from PREEMACS.group.participants import Participants
from PREEMACS.group.regional import RegionalValues, fit_regions
from PREEMACS.group.settings import GroupSettings
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.record import Entry, Record
from PREEMACS.stats.inference import fit
from PREEMACS.system.files import read_json, read_table, write_json, write_table

GROUP = np.repeat([0, 1], 6)


def with_voxels(animal, mm):
    write_json(animal.path("sidecar"), {"InputToOutput": np.eye(4).tolist()})
    animal.path("original_mask").parent.mkdir(parents=True, exist_ok=True)
    nb.save(nb.Nifti1Image(np.ones((2, 2, 2), "u1"), np.diag([mm, mm, mm, 1])), animal.path("original_mask"))


CHANGES = {
    "method version": lambda one, on: on and Record(one, one.name, {"cortex": Entry(method=2)}).save(),
    "kind of scan": lambda one, on: write_json(one.path("sidecar"), {"T2wRuns": ["a"] * on}),
    "engine": lambda one, on: on and write_json(one.freesurfer_sidecar, {"FreeSurferVersion": "7.4.1"}),
    "voxel size": lambda one, on: with_voxels(one, 0.5 + 0.3 * on),
}


@pytest.fixture
def animals(tmp_path):
    return [OutputPaths(tmp_path, str(n)) for n in range(12)]


@pytest.fixture
def design(tmp_path, animals):
    def made(name="site", marked=(), formula="group + age", members=animals, **choices):
        rows = [{"participant_id": n, "group": "ab"[GROUP[n]], "age": n % 6 + 2} for n in range(12)]
        for n, (row, animal) in enumerate(zip(rows, animals, strict=True)):
            if name in CHANGES:
                CHANGES[name](animal, n in marked)
            else:
                row[name] = "new" if n in marked else "old"
        write_table(tmp_path / "p.tsv", rows)
        table, parsed = Participants.read(tmp_path / "p.tsv", animals), Formula.parsed(formula)
        return Design.of(parsed, table, Cohort(members, {}), GroupSettings(formula=formula, **choices))

    return made


def results(design, values, known=None):
    known = np.ones(values.shape, bool) if known is None else known
    return [design.fit(contrast, values, known, 9, 0) for contrast in design.contrasts]


@pytest.mark.parametrize("name", [*CHANGES, "site", "scanner_id", "protocol", "head_coil"])
def test_a_term_that_cannot_be_told_from_a_circumstance_gets_its_effect_alone(design, name, rng):
    found = design(name, range(6, 12))
    group, age = results(found, rng.normal(size=(12, 3)))
    assert np.isnan([group.p, group.p_fwe, group.p_fdr, group.statistic]).all()
    assert np.isfinite([group.effect, age.p]).all()
    assert f"cannot be told from the {name} (" in found.adjustment.untested["group b vs a"]


@pytest.mark.parametrize("name", [*CHANGES, "site"])
@pytest.mark.parametrize("marked", [[0, 6, 7, 8, 9], [7]])
def test_what_partly_goes_with_a_term_is_adjusted_for(design, name, marked, rng):
    found, is_marked = design(name, marked, equal_variance=True), np.isin(range(12), marked)
    values = rng.normal(size=12) + 50 * is_marked
    theirs = sm.OLS(values, np.column_stack([found.matrix, is_marked])).fit()
    group, _ = results(found, values[:, None])
    assert [*group.effect, *group.p] == pytest.approx([theirs.params[1], theirs.pvalues[1]])
    assert (found.adjustment.names, found.cautions) == ([name], [])


def test_a_place_that_the_one_newer_animal_lacks_is_tested_on_the_rest(design, rng):
    found, values = design("method version", [7]), np.tile(rng.normal(size=(12, 1)), 2)
    known = ~np.outer(np.arange(12) == 7, [False, True])
    group, _ = results(found, values * known, known)
    assert found.testable(known).all() and group.p[1] == pytest.approx(group.p[0])


def test_one_newer_animal_does_not_cost_three_against_three_their_test(design, animals):
    assert design("method version", [7], "group", animals[3:9]).adjustment.untested == {}


def test_other_columns_and_voxels_that_hardly_differ_are_no_circumstances(design, animals):
    for animal, mm in zip(animals, 0.54 + 0.02 * GROUP, strict=True):
        with_voxels(animal, mm)
    found = design("lesion_site", range(6, 12)).adjustment
    assert (found.names, found.untested) == ([], {})


def test_a_case_that_is_alone_in_its_protocol_gets_no_test(design):
    assert [*design("voxel size", [3], "age", compare="3").adjustment.untested] == ["sub-3 vs others"]
    assert design("voxel size", [3, 4, 5], "age", compare="3").adjustment.untested == {}


@pytest.mark.parametrize(("movers", "untested"), [(8, ["mean"]), (4, [])])
def test_a_move_between_sites_does_not_pass_for_a_rate(tmp_path, movers, untested, rng):
    scans = [OutputPaths(tmp_path, str(n), visit) for n in range(8) for visit in "12"]
    rows = [
        {"participant_id": one.subject, "session_id": one.session, "site": "ab"[n % 2 and n < 2 * movers]}
        for n, one in enumerate(scans)
    ]
    write_table(tmp_path / "p.tsv", rows)
    for scan in scans[::2]:
        write_json(scan.average.change_sidecar, {"Sessions": [{"Label": n, "Time": int(n)} for n in "12"]})
    cohort = Cohort([scan.average for scan in scans[::2]], {})
    found = Design.of(Formula.parsed("rate ~ 1"), Participants.read(tmp_path / "p.tsv", scans), cohort)
    (mean,) = results(found, rng.normal(0, 0.01, (8, 1)) + (np.arange(8) < movers)[:, None])
    assert [*found.adjustment.untested] == untested and mean.effect == pytest.approx(len(untested), abs=0.02)


@pytest.fixture(scope="module")
def two_sites(tmp_path_factory):
    """Eight animals with three more atlases, and a site for each group."""
    out, rng = tmp_path_factory.mktemp("two_sites"), np.random.default_rng(0)
    for n in range(8):
        cohorts.write_animal(animal := OutputPaths(out, str(n)), cohorts.thickness(rng, 6))
        for atlas in ("Mine1", "Mine2", "Other"):
            rows = [{"name": f"r{k}", "hemisphere": "L", "area_mm2": rng.normal(9)} for k in range(30)]
            write_table(animal.region_table(atlas), rows)
        cohorts.record_results(animal)
    rows = [{"participant_id": n, "group": "ab"[n // 4], "site": n // 4} for n in range(8)]
    write_table(out / "participants.tsv", rows)
    return out


def modelled(out, formula, *words):
    options = "--formula", formula, "--fwhm", "0", "--permutations", "999"
    return main(["group", str(out), "--participants", str(out / "participants.tsv"), *options, *words])


def test_the_page_says_why_a_term_has_no_p_value_in_the_chosen_atlas(two_sites):
    assert modelled(two_sites, "area ~ group", "--atlas", "other") == 0
    model = two_sites / "group/model-areaGroupOtherFwhm0"
    rows = read_table(model / "regions.tsv")
    assert {row[name] for row in rows for name in ("p", "p_fwe", "p_fdr")} == {"n/a"} != {rows[0]["effect"]}
    assert [*{row["atlas"] for row in rows}] == read_json(model / "model.json")["Atlases"] == ["Other"]
    assert "cannot be told from the site (0 in 4, 1 in 4)" in (model / "index.html").read_text()


def test_all_atlases_are_one_family(design, rng):
    found, values = design(), rng.normal(size=(12, 60))
    regions = [(f"atlas{n // 20}", str(n), "L") for n in range(60)]
    (_, rows), _ = fit_regions(found, RegionalValues(regions, values), 99, 0)
    together = fit(values, found.matrix, [1], 99, variation=found.contrasts[0].variation)
    assert [row["p_fwe"] for row in rows] == pytest.approx(together.p_fwe)
    assert [row["p_fdr"] for row in rows] == pytest.approx(together.p_fdr)


def test_a_coarse_and_a_fine_atlas_each_get_half_of_the_error(rng):
    matrix, parts = np.column_stack([np.ones(12), GROUP]), np.arange(205) < 5
    found = [
        fit(values, matrix, [1], 99, n, parts=parts)
        for n, values in enumerate(rng.normal(size=(600, 12, 205)))
    ]
    shares = [np.mean([one.p_fwe[own].min() <= 0.05 for one in found]) for own in (parts, ~parts)]
    assert shares == pytest.approx([0.025, 0.025], abs=0.017)
    assert found[0].critical[0] < found[0].critical[-1]


@pytest.mark.parametrize(
    ("given", "chosen"),
    [
        ("my/Mine.nii.gz", ["Mine1", "Mine2"]),
        ("MINE2", ["Mine2"]),
        ("tpl-NMT_atlas-Other_dseg.nii", ["Other"]),
    ],
)
def test_an_atlas_is_named_in_any_case_or_by_its_file(two_sites, given, chosen):
    assert chosen_atlases([given], [OutputPaths(two_sites, "0")]) == chosen


def test_an_unknown_atlas_is_refused_with_the_list(two_sites, capsys):
    assert modelled(two_sites, "area ~ group", "--atlas", "D99") == 2
    assert "choose from lobes, Mine1, Mine2, Other" in capsys.readouterr().err
