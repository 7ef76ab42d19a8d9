"""Three scans of the phantom as one animal's sessions. In the last, a patch is 0.15 mm thinner."""

import shutil

import numpy as np
import pytest

from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.group.cohort import read_regions
from PREEMACS.outputs.layout import AveragePaths, OutputPaths
from PREEMACS.system.files import read_table

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def sessions(data):
    import sessions

    return sessions


@pytest.fixture(scope="module")
def separate(sessions, tmp_path_factory):
    sessions.run_separately(out := tmp_path_factory.mktemp("separate"))
    return out


@pytest.fixture(scope="module")
def together(separate, preemacs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("l'étude [1]")
    out, times = shutil.copytree(separate, folder / "out"), folder / "times.csv"
    times.write_text("participant_id,session_id,months\na,1,24\na,2,30\na,3,36\n")
    result = preemacs("surface", out, "--longitudinal", "--session-times", times)
    assert result.returncode == 0, result.stderr
    return out


def thickness(out, label, side="L"):
    return read_values(OutputPaths.named(out, "a", label).path("thickness", side))


def test_rescans_differ_less_and_thinning_is_still_found(sessions, separate, together):
    alone, joint = sessions.change(separate, "2"), sessions.change(together, "2")
    assert joint["vertex_change"] <= 0.75 * alone["vertex_change"]
    assert joint["region_change"] <= 0.75 * alone["region_change"]
    assert sessions.change(together, "3")["thinning_recovered_share"] >= 0.85


def test_every_session_is_valid_and_accurate_on_the_same_vertices(sessions, together, assert_valid, judge):
    base = AveragePaths(together, "a")
    for label, case in sessions.CASES.items():
        animal = OutputPaths.named(together, "a", label)
        assert_valid(animal.anat)
        assert judge("accuracy", animal.anat, case)["thickness_mean_error"] <= 0.11
        for side in "LR":
            assert np.array_equal(*(read_mesh(one.path("white", side)).faces for one in (animal, base)))
            assert np.corrcoef(thickness(together, label, side), thickness(together, "1", side))[0, 1] > 0.99


def test_change_and_rates_are_per_year(together, opened):
    base, last = AveragePaths(together, "a"), OutputPaths.named(together, "a", "3")
    change = thickness(together, "3") - thickness(together, "1")
    assert read_values(base.change_map("L", last)) == pytest.approx(change, abs=1e-6)
    assert read_values(base.change_map("L")) == pytest.approx(change, abs=1e-5)  # the ends are a year apart
    first, final, rate = (
        np.array([row["volume_mm3"] for row in read_regions(one, "lobes")])
        for one in (OutputPaths.named(together, "a", "1"), last, base)
    )
    assert rate == pytest.approx(final - first, abs=0.2)
    assert "per year" in opened(base.report).inner_text("body")


def test_later_commands_stay_longitudinal_and_the_group_takes_the_rates(together, preemacs):
    result = preemacs("surface", together, "--session", "2")
    assert result.returncode == 0 and not [line for line in result.stderr.splitlines() if line.endswith(" s")]
    assert preemacs("group", together).returncode == 0
    rates = read_table(together / "group/rates.tsv")
    assert {(row["participant_id"], row["time_unit"]) for row in rates} == {("sub-a", "year")}


def test_neither_the_order_of_sessions_nor_their_arrival_matters(sessions, together, preemacs, tmp_path):
    """Through BIDS, with labels that sort another way, and with one session added after a first run."""
    labels, subject, out = {"1": "z", "2": "x", "3": "y"}, tmp_path / "raw/sub-a", tmp_path / "out"
    for number, label in labels.items():
        (anat := subject / f"ses-{label}/anat").mkdir(parents=True)
        for name in ("T1w.nii.gz", "T2w.nii.gz"):
            (anat / f"sub-a_ses-{label}_{name}").symlink_to(sessions.CASES[number] / name)
    (subject / "sub-a_sessions.tsv").write_text("session_id\tage\nses-x\t2.5\nses-y\t3\nses-z\t2\n")
    for options in (["--longitudinal", "--session-label", "x", "y"], ["--session-label", "z"]):
        result = preemacs("bids", subject.parent, out, "participant", *options)
        assert result.returncode == 0, result.stderr
    for side in "LR":
        for number, label in labels.items():
            assert np.array_equal(thickness(out, label, side), thickness(together, number, side))
        ours, theirs = (read_values(AveragePaths(folder, "a").change_map(side)) for folder in (out, together))
        assert ours == pytest.approx(theirs, abs=1e-6)


def test_switching_it_off_gives_the_separate_result_again(separate, together, preemacs, tmp_path):
    out = shutil.copytree(together, tmp_path / "out")
    assert preemacs("surface", out, "--session", "1", "--no-longitudinal").returncode == 0
    assert np.array_equal(thickness(out, "1"), thickness(separate, "1"))
    assert not AveragePaths(out, "a").report.exists() and not AveragePaths(out, "a").change_map("L").exists()
