"""The viewer's page in Chromium, on the simulated animal."""

import shutil
import threading
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from browser import LAPTOP, settled, viewer_page
from playwright.sync_api import expect, sync_playwright

from PREEMACS.formats.gifti import read_mesh
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.ratings import Rating, read_ratings, save_rating
from PREEMACS.viewer.server import Viewer

OUTLINES = "document.querySelectorAll('#slices canvas')[1].toDataURL()"


@pytest.fixture
def viewed():
    """The test fails if the page has an error, or asks for anything but the viewer's own."""
    if not (shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium on PATH")
    faults = []
    with ExitStack() as stack:

        def page_of(animal):
            page, url = stack.enter_context(viewer_page(animal.out))
            page.on("console", lambda message: message.type == "error" and faults.append(message.text))
            page.on("pageerror", lambda error: faults.append(error))
            page.on(
                "request",
                lambda sent: sent.url.startswith((url, "data:", "blob:")) or faults.append(sent.url),
            )
            page.goto(f"{url}#{animal.name}")
            return settled(page)

        yield page_of
    assert faults == []


def reading(page):
    return dict(row.split("\t") for row in page.locator("#place tr").all_inner_texts())


def place_mm(page):
    return np.array(reading(page)["Place (mm)"].split(", "), "f8")


def moved_by(page, action):
    """Return how far an action moves the place that the page reads out."""
    before, shown = place_mm(page), page.inner_text("#place")
    action()
    expect(page.locator("#place")).not_to_have_text(shown, use_inner_text=True, timeout=60_000)
    return place_mm(settled(page)) - before


def point_at(page, part, across=0.5, down=0.5):
    box = page.locator(part).bounding_box()
    page.mouse.move(*(point := (box["x"] + across * box["width"], box["y"] + down * box["height"])))
    return point


def test_slices_scroll_and_a_click_on_either_view_moves_the_other(viewed, demo):
    page = viewed(demo)
    page.select_option("#planes", label="coronal")
    point_at(settled(page), "#slices")
    outlines, surface = page.evaluate(OUTLINES), page.locator("#surface").screenshot()
    assert np.abs(moved_by(page, lambda: page.mouse.wheel(0, 100))) == pytest.approx([0, 0.5, 0], abs=0.11)
    assert page.evaluate(OUTLINES) != outlines
    right, _, up = moved_by(page, lambda: page.mouse.click(*point_at(page, "#slices", 0.7, 0.35)))
    assert right > 15 and up > 5 and page.locator("#surface").screenshot() != surface

    page.select_option("#sides", "L")
    moved_by(settled(page), lambda: page.keyboard.press("d"))
    assert "Uncertain place 1 of" in page.inner_text("#message") and "Its error, SD (mm)" in reading(page)
    moved_by(page, lambda: page.mouse.click(*point_at(page, "#surface", 0.52, 0.45)))
    assert read_mesh(demo.path("midthickness", "L")).distance_to(place_mm(page)[None])[0] < 0.2


def test_a_stroke_is_undone_or_saved_and_the_surfaces_follow_it(viewed, copy):
    page, before = viewed(copy), Volume.load(copy.path("white_mask"))
    page.select_option("#planes", label="coronal")
    page.select_option("#mask", "white_mask")
    settled(page).locator("#size").fill("7")
    for across in (0.3, 0.7):
        x, y = point_at(settled(page), "#slices", across, 0.36)
        page.mouse.down()
        page.mouse.move(x, y + 40, steps=2)
        page.mouse.up()
    page.keyboard.press("z")
    settled(page).click("#save")
    assert "redo them" in settled(page).inner_text("#message")
    added_mm = before.points_mm(Volume.load(copy.edit("white_mask")).data > before.data)
    assert len(added_mm) > 10 and np.ptp(added_mm[:, 1]) < 0.1 and added_mm[:, 0].max() < 0

    white = read_mesh(copy.path("white", "L"))
    page.click("#redo")
    expect(page.locator("#running")).to_be_visible(timeout=60_000)
    expect(page.locator("#changes")).to_contain_text("frontal L", timeout=900_000)
    assert white.distance_to(read_mesh(copy.path("white", "L")).points).max() > 0.5
    both = settled(page).evaluate(OUTLINES)
    page.uncheck("#before")
    assert settled(page).evaluate(OUTLINES) != both and page.is_hidden("#message")


def test_a_rating_is_saved_with_its_note_as_text_and_a_key_goes_on(viewed, small):
    twin, note = small.out / "sub-twin", '=1+1 <img src=x onerror="alert(1)">'
    shutil.copytree(small.anat.parent, twin)
    for path in twin.rglob("sub-demo*"):
        path.rename(path.with_name(path.name.replace("demo", "twin")))
    page = viewed(small)
    page.fill("#note", note)
    page.click("[value=exclude]", delay=200)
    page.keyboard.press("ArrowLeft")
    page.keyboard.press("n")
    assert (settled(page).inner_text("#name"), page.input_value("#note")) == ("sub-twin", "")
    assert read_ratings(small.out) == {small.name: Rating("exclude", note)}
    page.keyboard.press("p")
    assert settled(page).input_value("#note") == note and "exclude" in page.inner_text("#animals")


def test_a_note_that_was_saved_elsewhere_meanwhile_stays_and_is_shown(viewed, small):
    page = viewed(small)
    save_rating(small, Rating("", "From the spreadsheet"))
    page.click("[value=good]")
    expect(page.locator("#note")).to_have_value("From the spreadsheet")
    assert read_ratings(small.out) == {small.name: Rating("good", "From the spreadsheet")}


@contextmanager
def serving(out):
    with Viewer(out) as viewer:
        threading.Thread(target=viewer.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield viewer
        finally:
            viewer.shutdown()


def test_strokes_are_saved_after_the_viewer_has_been_started_again(viewed, small):
    before = Volume.load(small.path("white_mask")).data
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    with sync_playwright() as driver, driver.chromium.launch(executable_path=chromium) as browser:
        with serving(small.out) as viewer:
            (page := browser.new_page(viewport=LAPTOP)).goto(viewer.url)
            settled(page).select_option("#planes", label="coronal")
            settled(page).select_option("#mask", "white_mask")
            x, y = point_at(settled(page), "#slices", 0.3, 0.3)
            page.mouse.down()
            page.mouse.move(x, y + 40, steps=2)
            page.mouse.up()
        settled(page).click("#save")
        assert "Keep this page open" in settled(page).inner_text("#message")
        with serving(small.out) as viewer:
            page.click("#save")
            assert "Your edit is saved" in settled(page).inner_text("#message") and viewer.url in page.url
    assert Volume.load(small.edit("white_mask")).data.sum() > before.sum()
