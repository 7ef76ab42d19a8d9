"""`PREEMACS.fit_group` returns what it writes."""

import shutil
import subprocess
import sys

import cohorts
import numpy as np
import pandas as pd
import pytest
from nilearn.surface import SurfaceImage

from PREEMACS import InputError, fit_group
from PREEMACS.cli.main import main
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.group import reading
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.report import group_figures
from PREEMACS.system.files import read_table, write_table

MESH = "space-PREEMACS_den-41k"
GENOTYPE = "genotype +/- vs +/+"
OPTIONS = {"formula": "genotype + age", "fwhm": 0, "permutations": 99, "name": "a"}
TABLE = pd.DataFrame(
    {
        "participant_id": [f"{n:02}" for n in range(12)],
        "genotype": ["+/+", "+/-"] * 6,
        "age": [np.nan, 4.125, 7, 3.5, 9, 5, 6.25, 8, 4, 7.5, 5, 6],
    }
)


@pytest.fixture(scope="module", autouse=True)
def small_figures():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(group_figures, "PRINT_DPI", 50)
        yield


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """Of the table's animals, one lacks an age, one was stopped by the gate, and one was never run."""
    out, rng = tmp_path_factory.mktemp("out"), np.random.default_rng(0)
    for n in range(10):
        animal = OutputPaths(out, f"{n:02}")
        cohorts.write_animal(animal, cohorts.thickness(rng, 6) - 0.6 * cohorts.patch(7) * (n % 2))
        write_table(
            animal.region_table("Mine"), [{"name": "08", "hemisphere": "L", "area_mm2": rng.random()}]
        )
        cohorts.record_results(animal)
    cohorts.write_animal(OutputPaths(out, "10"), None, "large")
    return fit_group(out, participants=TABLE, **OPTIONS)


@pytest.fixture
def out(result, tmp_path):
    return shutil.copytree(result.overview.parent, tmp_path / "out", ignore=shutil.ignore_patterns("group"))


def test_the_tables_hold_what_their_files_hold(result):
    (model,) = result.models
    assert set(result.tables) == {"morph", "asymmetry", "left_out"}
    assert set(model.tables) == {"design", "regions", "effect_sizes"}
    for part in (result, model):
        for name, frame in part.tables.items():
            written = read_table(part.page.with_name(f"{name}.tsv"))
            assert list(frame.columns) == list(written[0])
            for row, texts in zip(frame.itertuples(index=False), written, strict=True):
                for cell, text in zip(row, texts.values(), strict=True):
                    if text == "n/a":
                        assert pd.isna(cell)
                    else:
                        assert cell == (
                            text.removeprefix("'") if isinstance(cell, str) else pytest.approx(float(text))
                        )


def test_numbers_are_numbers_and_labels_are_as_they_were_given(result):
    morph = result.tables["morph"]
    assert morph["age"].dtype == morph["thickness_mean_mm"].dtype == morph["area_mm2"].dtype == float
    assert set(morph["genotype"]) == {"+/+", "+/-"}
    assert set(morph.loc[morph["atlas"] == "Mine", "name"]) == {"08"}


def test_the_maps_are_those_of_the_files_with_nan_where_nothing_is_known(result):
    (model,), cortex = result.models, cohorts.cortex().mask[:40962]
    contrast = model.contrasts[GENOTYPE]
    assert list(contrast.maps) == ["t", "effect", "p", "pfwe", "pfdr", "pcluster"]
    endings = [(result, result.maps[name], name) for name in ("stat-mean_thickness", "desc-fwhm0_thickness")]
    endings += [
        (model, image, f"contrast-genotypeVs_stat-{name}_statmap") for name, image in contrast.maps.items()
    ]
    for part, image, ending in endings:
        for side, key in (("L", "left"), ("R", "right")):
            written = read_values(part.page.with_name(f"hemi-{side}_{MESH}_{ending}.shape.gii"))
            assert np.array_equal(image.data.parts[key][cortex], written[cortex])
            assert np.isnan(image.data.parts[key][~cortex]).all()
    count = model.maps["stat-count_statmap"]
    assert isinstance(count, SurfaceImage) and np.array_equal(count.data.parts["left"], 9 * cortex)
    surface = read_mesh(result.page.with_name(f"hemi-R_{MESH}_midthickness.surf.gii"))
    assert np.array_equal(count.mesh.parts["right"].coordinates, surface.points)


def test_each_contrast_has_its_own_rows_and_clusters(result):
    genotype, age = (result.models[0].contrasts[title].tables for title in (GENOTYPE, "age"))
    assert set(genotype["regions"]["contrast"]) == set(genotype["effect_sizes"]["contrast"]) == {GENOTYPE}
    assert len(genotype["regions"]) == len(age["regions"]) == 8
    assert genotype["clusters"].loc[0, "mean_effect"] == pytest.approx(-0.6, abs=0.1)
    assert age["clusters"].empty and list(age["clusters"].columns) == list(genotype["clusters"].columns)


def test_those_who_are_left_out_are_named(result):
    assert result.left_out == {"sub-10": "The quality gate stopped it."}
    assert result.models[0].left_out == result.left_out | {"sub-00": "It has no age in the DataFrame."}
    assert result.not_found == ["11"]


def test_the_command_writes_the_same_from_a_file(result, out):
    TABLE.to_csv(table := out / "table.csv", index=False)
    words = [word for name, value in OPTIONS.items() for word in (f"--{name}", str(value))]
    assert main(["group", str(out), "--participants", str(table), *words]) == 0
    folder = result.page.parent
    names = [
        path.relative_to(folder) for path in folder.rglob("*") if path.suffix in (".tsv", ".gii", ".png")
    ]
    assert len(names) > 60
    assert [
        name for name in names if (folder / name).read_bytes() != (out / "group" / name).read_bytes()
    ] == []


def test_a_result_never_gives_the_files_of_a_later_call(out, monkeypatch):
    monkeypatch.setattr(reading, "MAX_HELD_BYTES", 2000)
    options = OPTIONS | {"formula": "area ~ age"}
    first = fit_group(out, participants=TABLE, **options)
    second = fit_group(out, participants=TABLE.assign(age=2 * TABLE["age"]), **options)
    (before,), (after,) = (one.models[0].tables["regions"]["effect"] for one in (first, second))
    assert before == pytest.approx(2 * after, rel=1e-4)
    assert second.tables["morph"]["age"].max() == 18
    with pytest.raises(InputError, match=r"morph\.tsv has changed"):
        first.tables["morph"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fwhm": 41}, "0 and 40 mm"),
        ({"fwhm": -1}, "0 and 40 mm"),
        ({"fwhm": np.nan}, "0 and 40 mm"),
        ({"permutations": 0}, "from 1 to"),
        ({"permutations": 2.5}, "whole number"),
        ({"permutations": 1_000_001}, "limit of 1,000,000"),
        ({"seed": -1}, "from 0 up"),
        ({"nprocs": 0}, "1 or more"),
        ({"side": "side"}, "give its --formula"),
        ({"output_spaces": "PREEMACS:den-164k"}, "finest mesh"),
    ],
)
def test_impossible_options_are_refused_before_anything_is_read(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        fit_group(tmp_path, **options)


def test_importing_the_package_loads_no_library_of_arrays_or_tables():
    program = "import sys, PREEMACS; assert not {'numpy', 'pandas', 'nilearn'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
