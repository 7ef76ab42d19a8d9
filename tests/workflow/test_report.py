"""The simulated animal's page, in a browser."""

import re
import shutil
from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

import PREEMACS
from PREEMACS.errors import PreemacsError
from PREEMACS.outputs.draft import Draft
from PREEMACS.outputs.layout import REPORT_PICTURES, OutputPaths
from PREEMACS.outputs.record import Record, updating
from PREEMACS.outputs.state import state
from PREEMACS.report import drawings
from PREEMACS.report.figures import as_jpeg
from PREEMACS.system.files import read_json, read_table, write_json
from PREEMACS.workflow.job import PipelineJob
from PREEMACS.workflow.pipeline import STAGES

MARKUP = "</script><img src=//localhost/x onerror=alert(1)>{{ 1 / 0 }}.nii"
BEFORE_SURFACES = ["pose_before", "pose_after", "marker", "mask", "uncertainty", "bias", "t2", "template"]
LIT_PIXELS = """canvas => {
    const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
    copy.drawImage(canvas, 0, 0);  // Chromium warns of a canvas that is read again and again
    const { data } = copy.getImageData(0, 0, canvas.width, canvas.height), lit = [];
    for (let n = 0; n < data.length; n += 4 * 7)
        if (data[n + 1]) lit.push([n / 4 % canvas.width, data[n] == data[n + 2]]);
    return lit;
}"""


def pictures(page):
    return page.eval_on_selector_all("img", "all => all.filter(i => i.naturalWidth > 500).map(i => i.id)")


def drawn(page):
    """The columns of a seventh of the brain's pixels, and which of them are grey."""
    return np.array(page.locator("#viewer").evaluate(LIT_PIXELS)).T


def failing(monkeypatch, name):
    def make(job, draft):
        raise RuntimeError(MARKUP)

    monkeypatch.setitem(STAGES, name, replace(STAGES[name], make=make))


def test_the_page_is_whole_small_and_offline(demo, opened, usual_stages):
    page, quality = opened(demo.report), read_json(demo.path("quality"))
    assert demo.report.stat().st_size < 10e6
    assert pictures(page) == [*BEFORE_SURFACES, "outlines", "thickness", "errors", "doubts", "myelin"]
    assert page.locator("h1 + #verdict strong").inner_text() == quality["Verdict"]
    assert "within 0.15 mm of what a clean scan" in page.inner_text("#verdict")
    assert page.locator("svg circle").count() == len(quality["Metrics"])
    assert page.locator("#regions tr").count() == 1 + len(read_table(demo.path("lobe_table")))
    assert f"{len(usual_stages) - 1} of {len(usual_stages) - 1} steps" in page.inner_text("body")
    cited = re.findall(r"([\w-]+) (?:et al\.|and Van Essen),? \(?(\d{4})", page.inner_text("#methods"))
    listed = [
        re.match(r"([\w-]+).*?\((\d{4})", entry).groups()
        for entry in page.locator("#methods + ul li").all_inner_texts()
    ]
    assert sorted(cited) == listed


def test_the_methods_say_what_was_done_to_this_animal(copy):
    def methods():
        return " ".join(stage.sentence(PipelineJob(copy)) for stage in STAGES.values())

    stored = [
        Record.of(copy).stages[name].sentence for name in STAGES if STAGES[name].applies_to(PipelineJob(copy))
    ]
    assert " ".join(stored).split() == methods().split()
    for name in ("CHARM1", "Ours"):
        shutil.copy(copy.path("lobe_table"), copy.region_table(name))
        copy.region_labels(name).touch()
    text = methods()
    assert "Regions of CHARM (Jung et al., 2021), Ours were" in text
    assert "product of the two images" in text and "from both images" in text
    assert not re.search(
        "SARM|D99|this study|N4|SyN", text + copy.report.read_text().partition('id="methods"')[2]
    )
    write_json(copy.path("sidecar"), read_json(copy.path("sidecar")) | {"T2wRuns": [], "OwnMaskModel": True})
    copy.path("t2").unlink()
    text = methods()
    assert "T1-weighted image alone" in text and "trained for this study" in text and "Rilling" not in text


def test_the_brain_turns_and_its_left_is_left(demo, opened):
    page = opened(demo.report)
    page.select_option("[name=sides]", "L")
    page.get_by_role("button", name="top").click()
    assert np.median(drawn(page)[0]) < 1100 / 2 - 50
    page.get_by_role("button", name="left").click()
    outer = drawn(page)
    assert outer.shape[1] > 10_000 and outer[1].mean() < 0.03
    page.hover("#viewer")
    assert 1 < float(page.inner_text("output").removesuffix(" mm")) < 3.5
    box = page.locator("#viewer").bounding_box()
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2 + 360, box["y"] + box["height"] / 2)
    page.evaluate("new Promise(requestAnimationFrame)")
    assert drawn(page)[1].mean() > 0.1  # half a turn shows the grey medial wall


def test_the_slices_scroll_with_their_outlines(demo, opened):
    figure = opened(demo.report).locator("#scrolling figure[aria-busy=false]").nth(1)
    figure.locator("canvas").hover()
    middle, pictures = int(figure.locator("input").input_value()), []
    for _ in range(2):
        pictures.append(np.array(Image.open(BytesIO(figure.locator("canvas").screenshot())), int))
        figure.page.mouse.wheel(0, 100)
        expect(figure.locator("input")).to_have_value(str(middle + len(pictures)))
    red, _, blue = np.moveaxis(pictures[0][..., :3], -1, 0)
    assert min((red > blue + 100).mean(), (blue > red + 100).mean()) > 0.003
    assert abs(pictures[0] - pictures[1]).mean() > 2


@pytest.fixture
def drawn_anew(monkeypatch):
    """Lists the figures that are drawn during a test."""
    figures = []

    def noting(figure, dpi):
        figures.append(figure)
        return as_jpeg(figure, dpi)

    monkeypatch.setattr(drawings, "as_jpeg", noting)
    return figures


def test_a_lost_page_and_a_cut_picture_are_mended_and_no_other_picture_is_drawn(copy, drawn_anew):
    files = copy.report, *copy.log.glob("report_*.jpg")
    before = {path: path.read_bytes() for path in files}
    assert len(files) == len(REPORT_PICTURES)  # the page, and every picture but that of damage
    copy.report.unlink()
    copy.report_picture("t2").write_bytes(before[copy.report_picture("t2")][:999])
    assert state(copy).is_current
    PREEMACS.reconstruct(copy.out)
    assert {path: path.read_bytes() for path in files} == before and len(drawn_anew) == 1


def test_stored_pictures_of_other_results_are_not_reused(small, drawn_anew):
    stored = len(list(small.log.glob("report_*.jpg")))
    with updating(small) as record:
        record.stages["report"].inputs[small.key(small.path("pial", "L"))] = "of an earlier surface"
    PREEMACS.reconstruct(small.out)
    assert len(drawn_anew) == stored > 0


def test_a_failed_animal_shows_how_far_it_got(copy, opened, monkeypatch, as_if_written):
    (draft := Draft(copy)).open({})
    draft.drop(["spheres"])
    draft.drop_outdated()
    draft.swap()
    write_json(
        copy.path("sidecar"), read_json(copy.path("sidecar")) | {"T1wRuns": [MARKUP], "Warnings": [MARKUP]}
    )
    as_if_written(copy, copy.path("sidecar"))
    failing(monkeypatch, "spheres")
    with pytest.raises(PreemacsError):
        PREEMACS.reconstruct(copy.out)
    page = opened(copy.report)
    assert pictures(page) == [*BEFORE_SURFACES, "outlines"]
    assert not copy.report_picture("thickness").exists()
    assert '"Spheres and their registration" failed' in page.inner_text("h1 + .note")
    assert page.inner_text("body").count(MARKUP) == 3
    assert "6 of 10 steps" in page.inner_text("body")
    assert opened(copy.out / "group.html").inner_text("#animals td.large") == "failed"


def test_an_animal_that_fails_at_once_has_a_page_too(demo_scans, opened, monkeypatch, tmp_path):
    failing(monkeypatch, "preprocess")
    with pytest.raises(PreemacsError):
        PREEMACS.preprocess(demo_scans[0], subject="a", out=tmp_path)
    text = opened(OutputPaths.named(tmp_path, "a").report).inner_text("body")
    assert MARKUP in text and "0 of 10 steps" in text
