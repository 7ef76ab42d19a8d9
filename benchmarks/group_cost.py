"""Time and memory of `preemacs group` on simulated studies, and the time that their overview takes to open.

python benchmarks/group_cost.py NEW_FOLDER [ANIMALS...]

Each animal has thickness and myelin, a medial wall of its own, and about as many regions as our atlases give.
"""

import shutil
import sys
import time
from pathlib import Path

import cohorts
import numpy as np
from cost import measure
from playwright.sync_api import sync_playwright

from PREEMACS.formats.gifti import write_values
from PREEMACS.outputs.layout import GROUP_PAGE, SIDES, OutputPaths
from PREEMACS.quality.glossary import GATE_METRICS
from PREEMACS.system.files import write_json, write_table

FIELDS, ATLASES, REGIONS = 40, 13, 45
COLUMNS = ("thickness_mean_mm", "thickness_sd_mm", "area_mm2", "volume_mm3", "myelin_mean", "thickness_se_mm")


def write_study(out: Path, count: int) -> Path:
    """Write the animals, and return their table."""
    rng, cortex = np.random.default_rng(0), cohorts.cortex()
    fields = np.array([cohorts.thickness(rng, 6) - 2 for _ in range(FIELDS)], "f4") * cortex.mask
    for number in range(count):
        animal = OutputPaths.named(out, f"{number:04}")
        thickness, myelin, wall = rng.normal(0, FIELDS**-0.5, (3, FIELDS)) @ fields
        is_cortex = cortex.mask & ~(cortex.near_wall & (wall > 0.05))
        cohorts.write_animal(animal, (2 + thickness) * is_cortex)
        for side, values in zip(SIDES, np.split((1 + myelin) * is_cortex, 2), strict=True):
            write_values(animal.path("myelin_41k", side), {"myelin": values}, side)
        metrics = {name: rng.normal() for name in GATE_METRICS}
        write_json(
            animal.path("quality"), {"Verdict": "minimal", "Metrics": metrics, "GateMetrics": [*metrics]}
        )
        for atlas in range(ATLASES):
            names = ({"name": f"area{n}", "hemisphere": side} for n in range(REGIONS) for side in SIDES)
            rows = (
                name | dict(zip(COLUMNS, rng.normal(2, 0.1, len(COLUMNS)), strict=True)) for name in names
            )
            write_table(animal.region_table(f"atlas{atlas}"), rows)
        cohorts.record_results(animal)
    rows = (
        {"participant_id": f"sub-{n:04}", "group": "ab"[n % 2], "age": rng.uniform(2, 20)}
        for n in range(count)
    )
    write_table(out / "participants.tsv", rows)
    return out / "participants.tsv"


def seconds_to_open(page: Path) -> float:
    with (
        sync_playwright() as driver,
        driver.chromium.launch(executable_path=shutil.which("chromium")) as browser,
    ):
        tab, started = browser.new_page(), time.monotonic()
        tab.goto(page.as_uri())
        tab.screenshot()
        return round(time.monotonic() - started, 1)


if __name__ == "__main__":
    for count in [*map(int, sys.argv[2:])] or (20, 200, 2000):
        table = write_study(out := Path(sys.argv[1], str(count)).absolute(), count)
        command = ["group", str(out), "--participants", str(table), "--formula", "thickness ~ group + age"]
        print(count, measure(command), {"overview_seconds": seconds_to_open(out / GROUP_PAGE)}, flush=True)
        if count == 200:
            print(count, "--equal-variance", measure([*command, "--equal-variance"]), flush=True)
