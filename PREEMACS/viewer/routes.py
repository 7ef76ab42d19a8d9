"""What the page can ask for. A request names an animal and a kind of result, and never a file in OUT."""

import os
import threading
from pathlib import Path
from typing import Any

import numpy as np
from flask import Blueprint, Response, abort, current_app, jsonify, request, send_file, send_from_directory

from PREEMACS.errors import InputError
from PREEMACS.outputs.dataset import ignore_in_bids, is_started, started_animals
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.ratings import EXCLUDE, RATINGS, Rating, read_ratings, save_rating
from PREEMACS.outputs.state import Status, state, verdict
from PREEMACS.report.group import Summary
from PREEMACS.viewer.niivue import niivue_module
from PREEMACS.viewer.painting import mask_to_paint, save_painted
from PREEMACS.viewer.readings import colouring, map_titles, place_at
from PREEMACS.viewer.shown import Shown, shown
from PREEMACS.workflow.overview import refresh_overview

BYTES = "application/octet-stream"
MAX_NOTE_LENGTH = 2000
PATIENCE_SECONDS = 2  # the overview of a large study is finished after the page has its answer
# OUT may come from someone else, so a report is kept away from the viewer's token and from the network.
REPORT_POLICY = (
    "sandbox allow-scripts; default-src 'none'; img-src data:; "
    "style-src 'unsafe-inline'; script-src 'unsafe-inline'"
)

routes = Blueprint("viewer", __name__)


@routes.get("/")
@routes.get("/<file>")
def page_file(file: str = "index.html") -> Response:
    return send_from_directory("page", file)


@routes.get("/sections.js")
def sections_script() -> Response:
    return send_file("../report/pages/sections.js")


@routes.get("/niivue.js")
def niivue_script() -> Response:
    return Response(niivue_module(), mimetype="text/javascript")


@routes.get("/animals")
def list_animals() -> dict[str, Any]:
    out = current_app.config["OUT"]
    ratings = read_ratings(out)
    animals = [
        {"name": animal.name, **_state(animal), **ratings.get(animal.name, Rating())._asdict()}
        for animal in started_animals(out)
    ]
    secret = current_app.config["ACCESS"].secret  # by which the page outlasts a restart
    return {"out": out.name, "isWritable": os.access(out, os.W_OK), "animals": animals, "secret": secret}


@routes.get("/animals/<name>")
def about_animal(name: str) -> dict[str, Any]:
    own = _shown(name)
    found = state(own.animal)
    about = {"isWritable": _is_writable(own.animal), "notice": str(found) if found.is_stale else ""}
    if found.status is Status.DAMAGED or not own.has("sidecar"):
        return about | {"scans": [], "maps": {}}
    return about | own.described() | {"maps": map_titles(own)}


@routes.get("/animals/<name>/report")
def report(name: str) -> Response:
    page = _shown(name).animal.report
    _require(page.exists())
    return Response(page.read_bytes(), headers={"Content-Security-Policy": REPORT_POLICY})


@routes.get("/animals/<name>/scan/<any(t1, t2):key>")
def scan(name: str, key: str) -> Response:
    own = _shown(name)
    _require(own.has(key))
    return Response(own.scan(key), mimetype=BYTES)


@routes.get("/animals/<name>/surface/<key>/<any(L, R):side>")
def surface(name: str, key: str, side: str) -> Response:
    own = _shown(name)
    _require(key in own.surfaces)
    return Response(own.surface(key, side), mimetype=BYTES)


@routes.get("/animals/<name>/before/<key>/<side>")
def surface_before_redo(name: str, key: str, side: str) -> Response:
    redo = current_app.config["REDOS"].by_name.get(name)
    _require(redo is not None and (key, side) in redo.surfaces)
    return Response(redo.surfaces[key, side], mimetype=BYTES)


@routes.get("/animals/<name>/colours/<key>")
def colours(name: str, key: str) -> dict[str, Any]:
    own = _shown(name)
    _require(key in map_titles(own))
    return colouring(own, key)


@routes.get("/animals/<name>/place/<x>/<y>/<z>")
def place(name: str, x: str, y: str, z: str) -> dict[str, Any]:
    page_mm = np.array([x, y, z], "f8")
    _require(bool(np.isfinite(page_mm).all()))
    return place_at(_shown(name), page_mm)


@routes.get("/animals/<name>/mask/<key>")
def mask(name: str, key: str) -> Response:
    own = _shown(name)
    _require(key in own.masks)
    voxels, version = mask_to_paint(own.animal, key, own.grid)
    return Response(voxels, mimetype=BYTES, headers={"X-Version": version})


@routes.post("/animals/<name>/mask/<key>/<version>")
def save_mask(name: str, key: str, version: str) -> Response:
    own = _shown(name)
    _require(key in own.masks)
    new_version = save_painted(own.animal, key, own.grid, request.get_data(), version)
    _mark_pages(own.animal.out)
    return jsonify(new_version)


@routes.post("/animals/<name>/rating")
def rate(name: str) -> dict[str, Any]:
    animal, sent = _animal(name), request.get_json(force=True)
    rating, seen = Rating(sent["word"], sent["note"]), Rating(**sent.get("seen", {}))
    if rating.word not in ("", *RATINGS) or len(rating.note) > MAX_NOTE_LENGTH:
        raise InputError(f"A rating is good, doubtful or exclude, with up to {MAX_NOTE_LENGTH} letters.")
    saved = save_rating(animal, rating, seen)
    ignore_in_bids(animal.out)
    if EXCLUDE in (saved.word, seen.word):
        _mark_pages(animal.out)
    return saved._asdict()


@routes.get("/animals/<name>/redo")
def redo_progress(name: str) -> Response:
    redo = current_app.config["REDOS"].by_name.get(name)
    return jsonify(redo.described() if redo else None)


@routes.post("/animals/<name>/redo")
def start_redo(name: str) -> dict[str, Any]:
    return current_app.config["REDOS"].start(_shown(name)).described()


def _require(exists: bool) -> None:
    if not exists:
        abort(404)


def _animal(name: str) -> OutputPaths:
    try:
        animal = OutputPaths.called(current_app.config["OUT"], name)
    except InputError:
        abort(404)
    _require(animal.name == name and is_started(animal))
    if not _is_inside(animal):
        raise InputError(f"{name} is a link to a place outside {animal.out}: view the folder that holds it.")
    return animal


def _shown(name: str) -> Shown:
    return shown(_animal(name))


def _mark_pages(out: Path) -> None:
    marking = threading.Thread(target=refresh_overview, args=(out,))
    marking.start()
    marking.join(PATIENCE_SECONDS)


def _state(animal: OutputPaths) -> dict[str, Any]:
    if not _is_inside(animal):
        return {"status": "linked, not shown", "verdict": None, "warnings": [], "hasReport": False}
    summary = Summary.of(animal)
    return {
        "status": summary.status,
        "verdict": summary.verdict,
        "isGated": verdict(animal) == "large",
        "warnings": summary.notes,
        "hasReport": bool(summary.page),
    }


def _is_inside(animal: OutputPaths) -> bool:
    return all(path.resolve().is_relative_to(animal.out) for path in (animal.anat, animal.log, animal.edits))


def _is_writable(animal: OutputPaths) -> bool:
    folders = animal.out, animal.anat.parent, animal.anat, animal.log, animal.edits
    return all(os.access(folder, os.W_OK) for folder in folders if folder.exists())
