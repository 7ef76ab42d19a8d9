"""`preemacs group` on repeated scans, several sites, single cases and unilateral lesions."""

import cohorts
import numpy as np
import pytest
from scipy import stats

from PREEMACS.cli.main import main
from PREEMACS.formats.gifti import read_values
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.system.files import read_json, read_table, write_table

HOSTILE = "<i>=b"
LOSS_MM = 1.4
MESH = "space-PREEMACS_den-41k"


def grouped(out, *words):
    table = "--participants", out / "table.tsv", "--permutations", 199, "--name", "a", "--fwhm", 0
    assert main([*map(str, ("group", out, *table, *words))]) == 0
    return out / "group/model-a"


def frontal(path, side="L"):
    return [
        row for row in read_table(path) if row["name"] == "frontal" and row.get("hemisphere", side) == side
    ]


@pytest.fixture(scope="module")
def colony(tmp_path_factory):
    """Cortex thins with age. The first four have a thin patch: two on the left, and two on the right."""
    out, rng, rows = tmp_path_factory.mktemp("colony"), np.random.default_rng(0), []
    for n, age in enumerate(rng.uniform(2, 12, 24)):
        lesion = np.roll(cohorts.patch(9), 40962 * (n % 2)) * (n < 4)
        values = (
            cohorts.thickness(rng, 8) - 0.02 * age + 0.2 * (n >= 18) + rng.normal(0, 0.01) - LOSS_MM * lesion
        )
        cohorts.write_animal(OutputPaths.named(out, str(n)), values * cohorts.cortex().mask)
        kinds = {"group": "lesion" if n < 4 else "control", "pair": "ab"[n < 2], "side": "LR"[n % 2]}
        rows.append({"participant_id": n, "age": age, "scanner": ["old", HOSTILE][n >= 18]} | kinds)
    write_table(out / "table.tsv", rows)
    return out


def test_repeated_scans_give_the_change_within_animals(tmp_path, rng, opened):
    rows = []
    for n in range(8):
        own, ages = cohorts.thickness(rng, 6) + rng.normal(0, 0.2), rng.uniform(0.5, 1.5, 3).cumsum()
        for session, age in enumerate(ages[: 3 - (n == 0)]):
            values = own + 0.2 * (cohorts.thickness(rng, 6) - 2) - 0.1 * age * (n >= 4)
            cohorts.write_animal(
                OutputPaths.named(tmp_path, str(n), str(session)), values * cohorts.cortex().mask
            )
            rows.append({"participant_id": n, "session_id": session, "group": "ab"[n >= 4], "age": age})
    write_table(tmp_path / "table.tsv", rows)
    model = grouped(tmp_path, "--formula", "thickness ~ group * age + (1 | participant_id)")
    between, _, within = frontal(model / "regions.tsv")
    assert list(within) == [
        "contrast",
        "atlas",
        "name",
        "hemisphere",
        "mean",
        "effect",
        "ci95_low",
        "ci95_high",
        "t",
        "F",
        "df",
        "p",
        "p_fwe",
        "p_fdr",
        "n",
    ]
    assert float(within["effect"]) == pytest.approx(-0.1, abs=0.01) and float(within["p_fwe"]) < 0.05
    assert float(between["df"]) < 6.1 < float(within["df"]) and within["n"] == "8"
    slopes = read_values(model / f"hemi-L_{MESH}_contrast-groupBVsAByAge_stat-effect_statmap.shape.gii")
    assert np.median(slopes[slopes != 0]) == pytest.approx(-0.1, abs=0.01)
    page = opened(model / "index.html")
    assert "mixed model" in page.inner_text("#methods") and "23 scans of 8 animals" in page.inner_text(
        "#methods"
    )
    assert page.locator(".dots svg").last.locator("circle").count() == 23


def test_one_animal_is_placed_on_the_colonys_growth_chart(colony, opened):
    model = grouped(
        colony, "--compare", "0", "--formula", "thickness ~ age + scanner", "--subject", 0, *range(4, 24)
    )
    ((left,), (right,)), patch = (
        (frontal(model / "centiles.tsv", side) for side in "LR"),
        cohorts.patch(9)[:40962],
    )
    assert float(left["centile"]) < 2.5 < float(right["centile"])
    assert float(left["z"]) < -2 and float(left["value"]) < float(left["expected"])
    found = read_values(model / f"hemi-L_{MESH}_contrast-sub0VsOthers_stat-pfwe_statmap.shape.gii") <= 0.05
    assert found[patch].mean() > 0.5 and patch[found].mean() > 0.98
    assert "Crawford and Howell" in opened(model / "index.html").inner_text("#methods")
    chart = opened(model / "centiles.html").locator("figure", has_text="frontal L")
    own, lowest = chart.locator("circle", has_text="sub-0:"), chart.locator("path[stroke='#aaa']").first
    heights = np.array([point.split() for point in lowest.get_attribute("d")[1:].split("L")], float).T
    assert float(own.get_attribute("cy")) > np.interp(
        float(own.get_attribute("cx")), *heights
    )  # y points down


def test_a_case_among_few_is_told_of_a_control_that_stands_out_more(tmp_path, rng, capsys):
    for n in range(9):
        lesion = np.roll(cohorts.patch(9), 40962 * (n == 4)) * {0: 1.0, 4: 1.6}.get(n, 0)
        values = 2 + (cohorts.thickness(rng, 4) - 2) / 2 - lesion
        cohorts.write_animal(OutputPaths.named(tmp_path, str(n)), values * cohorts.cortex().mask)
    write_table(tmp_path / "table.tsv", [{"participant_id": n, "age": n} for n in range(9)])
    grouped(tmp_path, "--compare", "0", "--permutations", 999)
    assert "clusters 0, vertices 0" in (said := capsys.readouterr().out) and "place, sub-4 stood out" in said


def test_sites_are_taken_out_of_the_exported_values(colony, opened):
    model = grouped(colony, "--formula", "thickness ~ group + age", "--site", "Scanner")
    rows = frontal(model / "harmonized.tsv", "R")
    intact = [row for row in rows if int(row["participant_id"][4:]) >= 4]
    old = np.array([row["site"] == "old" for row in intact])
    before, after = (np.array([float(row[name]) for row in intact]) for name in ("original", "harmonized"))
    assert (
        before[~old].mean() - before[old].mean() > 0.15 > 0.05 > abs(after[~old].mean() - after[old].mean())
    )
    maps = read_values(model / f"hemi-R_{MESH}_desc-harmonized_thickness.shape.gii")
    assert maps[cohorts.cortex().lobes[40962:] == 1].mean(0) == pytest.approx(
        [float(row["harmonized"]) for row in rows], abs=0.03
    )
    assert read_json(model / "model.json")["VarianceGroups"]["groupLesionVsControl"] == ["group", "scanner"]
    page = opened(model / "index.html")
    assert (
        "ComBat" in page.inner_text("#methods")
        and HOSTILE in page.inner_text("body")
        and not page.locator("p i").count()
    )
    assert "at a single vertex" in page.locator(".smallest").first.inner_text()


def test_lesions_on_either_side_add_up_once_their_sides_are_known(colony):
    model = grouped(colony, "--formula", "asymmetry ~ group", "--side", "side")
    effect = read_values(model / f"hemi-L_{MESH}_contrast-groupLesionVsControl_stat-effect_statmap.shape.gii")
    assert effect[cohorts.patch(9)[:40962]].mean() == pytest.approx(-LOSS_MM, abs=0.1)
    (cluster, *_), (_, lesion) = (
        read_table(model / "contrast-groupLesionVsControl_clusters.tsv"),
        frontal(model / "regions.tsv", "n/a"),
    )
    assert cluster["lobe"] == "frontal" and float(lesion["ci95_high"]) < 0
    left, right = (float(row["difference_mm"]) for row in frontal(colony / "group/asymmetry.tsv")[:2])
    assert left < -0.05 < 0.05 < right
    own = read_values(colony / f"group/hemi-L_{MESH}_desc-fwhm0_asymmetry.shape.gii")[
        cohorts.patch(9)[:40962]
    ]
    assert own[:, :2].mean(0) == pytest.approx([-LOSS_MM, LOSS_MM], abs=0.2)


def test_a_pair_of_animals_gets_estimates_alone_and_is_told_so(colony, capsys):
    model = grouped(colony, "--formula", "pair", "--subject", *range(8))
    assert "pair b vs a: no valid test exists" in capsys.readouterr().out
    (row,), values = (
        frontal(model / "regions.tsv"),
        [
            float(one["thickness_mean_mm"])
            for one in frontal(*colony.glob("group/subset_sub-0+1+2+3+4+5+6+7/morph.tsv"))
        ],
    )
    assert float(row["effect"]) == pytest.approx(np.mean(values[:2]) - np.mean(values[2:]), abs=1e-5)
    assert {row[name] for name in ("t", "p", "p_fwe", "p_fdr", "ci95_low")} == {"n/a"}
    (pooled,) = frontal(
        grouped(colony, "--formula", "pair", "--subject", *range(8), "--equal-variance") / "regions.tsv"
    )
    assert float(pooled["p"]) == pytest.approx(stats.ttest_ind(values[:2], values[2:]).pvalue, rel=1e-3)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--site", "scanner"), "give its --formula"),
        (("--formula", "group", "--side", "side"), "asymmetry ~ group"),
        (("--formula", "asymmetry ~ 1", "--side", "group"), "write left, right"),
        (("--formula", "asymmetry ~ 1", "--space", "Yerkes19"), "symmetric mesh"),
        (("--compare", "99"), "names none"),
    ],
)
def test_options_that_do_not_fit_are_refused(colony, capsys, words, cause):
    assert main(["group", str(colony), "--participants", str(colony / "table.tsv"), *words]) == 2
    assert cause in capsys.readouterr().err
