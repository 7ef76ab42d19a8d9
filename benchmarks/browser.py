"""The viewer in a headless Chromium, and how long it takes to open an animal.

python benchmarks/browser.py OUT
"""

import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from PREEMACS.viewer.server import Viewer

LAPTOP = {"width": 1366, "height": 700}
START_SECONDS = 3  # Chromium keeps a core busy for a while after its launch


@contextmanager
def viewer_page(out: Path) -> Iterator[tuple[Page, str]]:
    """Yield a blank page of a laptop's size, and the link to a viewer of the folder."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    with (
        Viewer(out) as viewer,
        sync_playwright() as driver,
        driver.chromium.launch(executable_path=chromium) as browser,
    ):
        threading.Thread(target=viewer.serve_forever, daemon=True).start()
        try:
            yield browser.new_page(viewport=LAPTOP), viewer.url
        finally:
            viewer.shutdown()


def settled(page: Page) -> Page:
    page.wait_for_selector("body[aria-busy=false]", timeout=120_000)
    return page


if __name__ == "__main__":
    with viewer_page(Path(sys.argv[1])) as (page, url):
        time.sleep(START_SECONDS)
        for name, action in (
            ("page", lambda: page.goto(url)),
            *[("next animal", lambda: page.keyboard.press("n"))] * 2,
        ):
            started = time.monotonic()
            action()
            settled(page).screenshot()
            print(f"{name}: {time.monotonic() - started:.1f} s")
