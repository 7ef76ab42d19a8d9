"""Saying on a page that it has gone out of date, and taking that back."""

import html
import re

from PREEMACS.outputs.aside import set_aside
from PREEMACS.outputs.draft import set_aside_outdated_maps
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.record import Entry, Home, Record, Written, updating
from PREEMACS.outputs.state import REPORT, State, state, swap_mark
from PREEMACS.system.files import atomic

START = '<p id="outdated" style="padding:1em;background:#fce8e6;border-left:6px solid #c5221f">'
PLACE = re.compile(f"<body>({re.escape(START)}.*?</p>)?", re.DOTALL)


def put_notice(home: Home, stage: str, notice: str) -> None:
    """Put a notice at the top of a stage's pages, or with an empty one take it off."""
    banner = f"{START}<strong>Out of date.</strong> {html.escape(notice)}</p>" if notice else ""
    with updating(home) as record:
        entry = record.stages.get(stage, Entry())
        for key in [key for key in entry.outputs if home.place(key).suffix == ".html"]:
            path, is_surely_ours = home.place(key), entry.outputs[key].is_surely_ours
            if record.is_as_written(key):
                page = path.read_bytes().decode("utf-8", "surrogateescape")
                with atomic(path) as marked:
                    page = PLACE.sub(lambda _: f"<body>{banner}", page, count=1)
                    marked.write_bytes(page.encode("utf-8", "surrogateescape"))
                entry.outputs[key] = Written.of(path)._replace(is_surely_ours=is_surely_ours)
            elif notice:
                set_aside([path], home.out, "Out of date, and changed by someone else")
        entry.notice = notice


def mark_page(animal: OutputPaths, record: Record | None = None) -> State:
    """Put a notice on an animal's page if its results are out of date, and return their state."""
    record = record or Record.of(animal)
    found, page = state(animal, record), record.stages.get(REPORT)
    if not page or record.name != animal.name or swap_mark(animal).exists():
        return found
    notice = str(found) if found.is_stale else ""
    if record.failure and record.failure != page.settings.get("Failure"):
        notice = f"{notice} The last command failed, and left these results as they were. {record.failure}"
    if notice.strip() != page.notice:
        put_notice(animal, REPORT, notice.strip())
    return found


def tend(animal: OutputPaths) -> State:
    """Mark an animal's page, set aside maps of earlier surfaces, and return its state."""
    found = mark_page(animal, record := Record.of(animal))
    if record.name == animal.name and (record.has_read_outputs or record.outdated_maps):
        with updating(animal) as record:
            record.note_dates()
            set_aside_outdated_maps(record)
    return found
