"""What the page can ask for. It names animals and kinds of result, and never a file."""

import json
import os
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.outputs.dataset import ignore_in_bids, is_started, started_animals
from PREEMACS.outputs.layout import SIDES, OutputPaths
from PREEMACS.outputs.ratings import EXCLUDE, RATINGS, Rating, read_ratings, save_rating
from PREEMACS.outputs.state import Status, state, verdict
from PREEMACS.report.group import Summary
from PREEMACS.viewer.niivue import niivue_module
from PREEMACS.viewer.painting import mask_to_paint, save_painted
from PREEMACS.viewer.readings import colouring, map_titles, place_at
from PREEMACS.viewer.redoing import Redo
from PREEMACS.viewer.shown import Shown, shown
from PREEMACS.workflow.overview import refresh_overview

BYTES, HTML, SCRIPT = "application/octet-stream", "text/html; charset=utf-8", "text/javascript; charset=utf-8"
KINDS = {"html": HTML, "js": SCRIPT, "css": "text/css; charset=utf-8"}
MAX_NOTE_LENGTH = 2000
PATIENCE_SECONDS = 2  # the overview of a large study is finished after the page has its answer
PAGES = {file.name: file for file in (files("PREEMACS.viewer") / "page").iterdir()}
PAGES["sections.js"] = files("PREEMACS.report") / "pages" / "sections.js"


class NotFoundError(Exception):
    """The request names nothing that the viewer has."""


class Answer(NamedTuple):
    content: bytes
    kind: str = BYTES
    version: str = ""  # of a mask
    is_foreign: bool = False  # a page from OUT, which may come from someone else


@dataclass
class Routes:
    out: Path
    secret: str = ""  # by which the page outlasts a restart
    redos: dict[str, Redo] = field(default_factory=dict)
    _starting: threading.Lock = field(default_factory=threading.Lock)

    def get(self, path: list[str]) -> Answer:
        match path:
            case [name] if (name := name or "index.html") in PAGES:
                return Answer(PAGES[name].read_bytes(), KINDS[name.rpartition(".")[2]])
            case ["niivue.js"]:
                return Answer(niivue_module(), SCRIPT)
            case ["animals"]:
                return _json(
                    {
                        "out": self.out.name,
                        "isWritable": os.access(self.out, os.W_OK),
                        "animals": self._listed(),
                        "secret": self.secret,
                    }
                )
            case ["animals", name, "redo"]:
                return _json(self.redos[name].described() if name in self.redos else None)
            case ["animals", name, "before", surface, side] if (
                name in self.redos and (surface, side) in self.redos[name].surfaces
            ):
                return Answer(self.redos[name].surfaces[surface, side])
            case ["animals", name, *rest]:
                return _of_animal(shown(self._animal(name)), rest)
        raise NotFoundError

    def post(self, path: list[str], content: bytes) -> Answer:
        match path:
            case ["animals", name, "rating"]:
                sent = json.loads(content)
                word, note = (sent[key] for key in Rating._fields)
                if word not in ("", *RATINGS) or len(note) > MAX_NOTE_LENGTH:
                    raise InputError(
                        f"A rating is good, doubtful or exclude, with up to {MAX_NOTE_LENGTH} letters."
                    )
                seen = Rating(**sent.get("seen", {}))
                saved = save_rating(self._animal(name), Rating(word, note), seen)
                ignore_in_bids(self.out)
                if EXCLUDE in (saved.word, seen.word):
                    self._mark_pages()
                return _json(saved._asdict())
            case ["animals", name, "mask", key, version] if key in (own := shown(self._animal(name))).masks:
                version = save_painted(own.animal, key, own.grid, content, version)
                self._mark_pages()
                return _json(version)
            case ["animals", name, "redo"]:
                with self._starting:
                    if busy := [other for other, redo in self.redos.items() if redo.is_running]:
                        raise InputError(f"The surfaces of {busy[0]} are being redone: wait for that to end.")
                    self.redos[name] = Redo(shown(self._animal(name)), self.redos.get(name))
                return _json(self.redos[name].described())
        raise NotFoundError

    def prepare(self, name: str) -> None:
        """Load an animal and the compiled code before the page asks for them."""
        with suppress(Exception):  # the page will ask again, and show the error
            self.get(["animals", name])

    def close(self) -> None:
        for redo in self.redos.values():
            redo.stop()

    def _mark_pages(self) -> None:
        (marking := threading.Thread(target=refresh_overview, args=(self.out,))).start()
        marking.join(PATIENCE_SECONDS)

    def _animal(self, name: str) -> OutputPaths:
        try:
            animal = OutputPaths.called(self.out, name)
        except InputError:
            raise NotFoundError from None
        if animal.name != name or not is_started(animal):
            raise NotFoundError
        if not _is_inside(animal):
            raise InputError(
                f"{name} is a link to a place outside {self.out}: view the folder that holds it."
            )
        return animal

    def _listed(self) -> list[dict[str, Any]]:
        ratings = read_ratings(self.out)
        return [
            {"name": animal.name, **_state(animal), **ratings.get(animal.name, Rating())._asdict()}
            for animal in started_animals(self.out)
        ]


def _state(animal: OutputPaths) -> dict[str, Any]:
    if not _is_inside(animal):
        return {"status": "linked, not shown", "verdict": None, "warnings": [], "hasReport": False}
    one = Summary.of(animal)
    return {
        "status": one.status,
        "verdict": one.verdict,
        "isGated": verdict(animal) == "large",
        "warnings": one.notes,
        "hasReport": bool(one.page),
    }


def _of_animal(own: Shown, path: list[str]) -> Answer:
    match path:
        case []:
            return _json(_described(own))
        case ["report"] if own.animal.report.exists():
            return Answer(own.animal.report.read_bytes(), HTML, is_foreign=True)
        case ["scan", "t1" | "t2" as key] if own.has(key):
            return Answer(own.scan(key))
        case ["surface", name, side] if name in own.surfaces and side in SIDES:
            return Answer(own.surface(name, side))
        case ["colours", key] if key in map_titles(own):
            return _json(colouring(own, key))
        case ["mask", key] if key in own.masks:
            voxels, version = mask_to_paint(own.animal, key, own.grid)
            return Answer(voxels, version=version)
        case ["place", *numbers] if len(numbers) == 3 and np.isfinite(mm := np.array(numbers, "f8")).all():
            return _json(place_at(own, mm))
    raise NotFoundError


def _described(own: Shown) -> dict[str, Any]:
    found, can_be_shown = state(own.animal), own.animal.path("sidecar").exists()
    about = {"isWritable": _is_writable(own.animal), "notice": str(found) * found.is_stale}
    if found.status is Status.DAMAGED or not can_be_shown:
        return about | {"scans": [], "maps": {}}
    return about | own.described() | {"maps": map_titles(own)}


def _is_inside(animal: OutputPaths) -> bool:
    return all(path.resolve().is_relative_to(animal.out) for path in (animal.anat, animal.log, animal.edits))


def _is_writable(animal: OutputPaths) -> bool:
    folders = animal.out, animal.anat.parent, animal.anat, animal.log, animal.edits
    return all(os.access(folder, os.W_OK) for folder in folders if folder.exists())


def _json(content: Any) -> Answer:
    return Answer(json.dumps(content).encode(), "application/json")
