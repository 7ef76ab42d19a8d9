import csv

import cohorts
import pytest

from PREEMACS import InputError
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.record import note
from PREEMACS.system.files import read_table, write_json, write_text
from PREEMACS.workflow.overview import write_overview

MARKUP = '=1+1,@SUM(A1)\t"</td><img src=//localhost/x onerror=alert(1)>.nii'
NOISE = {"2": 0.50, "007": 0.52, "10": 0.48, "1E5": 2.0, "b": 0.55, "c": None}


@pytest.fixture
def out(tmp_path):
    """Six assessed animals, of which one is stopped and one lacks a metric, and one that failed."""
    for subject, cjv in NOISE.items():
        animal, is_bad = (
            OutputPaths.named(tmp_path, subject, "1" if subject == "b" else None),
            subject == "1E5",
        )
        write_json(animal.path("sidecar"), {"Warnings": [], "MaskUncertainty": 0.08})
        found = {
            "Verdict": "large" if is_bad else "minimal",
            "Reasons": ["Noisy."] if is_bad else [],
            "GateMetrics": [],
        }
        write_json(animal.path("quality"), found | {"Metrics": {"cjv": cjv, "summary_gm_k": -0.5}})
        write_text(animal.report, f"<title>{animal.name}</title>")
        cohorts.record_results(animal)
    fail(OutputPaths.named(tmp_path, "lost"), MARKUP)
    return tmp_path


def fail(animal, message):
    note(animal, "Failure", message)


def test_the_page_sorts_marks_outliers_and_links(out, opened):
    page = opened(write_overview(out))

    def order_after_clicking(title):
        page.get_by_role("button", name=title).click()
        return [name[4:] for name in page.locator("#animals td:first-child").all_inner_texts()]

    assert order_after_clicking("Overlap of grey") == ["10", "2", "007", "b_ses-1", "1E5", "c", "lost"]
    assert order_after_clicking("Overlap of grey") == ["1E5", "b_ses-1", "007", "2", "10", "c", "lost"]
    assert order_after_clicking("Animal")[:4] == ["1E5", "2", "007", "10"]
    assert page.locator("td.outside").all_inner_texts() == ["2"]
    assert page.locator("#cjv circle").count() == 5
    assert page.locator("#sub-lost li").text_content() == MARKUP
    page.locator("circle.outlier").click()
    page.wait_for_url("**/sub-1E5.html")


def test_the_table_keeps_labels_and_names_as_text(out):
    write_overview(out)
    rows = {row["participant_id"]: row for row in read_table(out / "group_quality.tsv")}
    assert [rows[name]["status"] for name in ("sub-007", "sub-1E5", "sub-lost")] == [
        "assessed",
        "stopped by the gate",
        "failed",
    ]
    assert (rows["sub-b"]["session_id"], rows["sub-c"]["cjv"], rows["sub-c"]["summary_gm_k"]) == (
        "ses-1",
        "n/a",
        "-0.5",
    )
    for delimiter in "\t,":  # a spreadsheet may split at either
        (cells,) = csv.reader([rows["sub-lost"]["warnings"]], delimiter=delimiter)
        assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]


def test_a_damaged_file_costs_only_its_own_cells(out):
    OutputPaths.named(out, "2").path("quality").write_text("{")
    write_overview(out)
    (row,) = (row for row in read_table(out / "group_quality.tsv") if row["status"] == "damaged")
    assert row["participant_id"] == "sub-2" and "`preemacs surface OUT --subject 2`" in row["warnings"]


def test_a_folder_without_animals_is_refused_and_left_empty(tmp_path):
    with pytest.raises(InputError, match="holds no animal"):
        write_overview(tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_table_that_the_user_changed_is_set_aside(out):
    fail(OutputPaths.named(out, "odd"), "caf\udce9.nii")  # a name that is not UTF-8
    for _ in range(2):
        write_overview(out)
    assert not (out / "set_aside").exists()
    (out / "group_quality.tsv").write_text("participant_id\trating\nsub-2\tlarge\n")
    fail(OutputPaths.named(out, "odd"), "Another failure.")
    write_overview(out)
    (kept,) = out.glob("set_aside/*/*")
    assert read_table(kept) == [{"participant_id": "sub-2", "rating": "large"}]
    assert len(read_table(out / "group_quality.tsv")) == 8
