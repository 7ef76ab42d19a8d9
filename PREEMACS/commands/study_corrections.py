"""A study's header corrections, animal by animal."""

import logging
from collections.abc import Mapping
from dataclasses import asdict, fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from PREEMACS.errors import InputError
from PREEMACS.formats.roster import Roster, one_row_each
from PREEMACS.formats.user_tables import SESSION, SUBJECT, Row, plain_name, read_animal_table
from PREEMACS.scans import bids
from PREEMACS.scans.corrections import Corrections
from PREEMACS.system import wording

MIN_LIKENESS = 0.83  # a heading is taken for misspelt if at most one letter in six differs from a known one

log = logging.getLogger(__name__)


def read_corrections(path: Path, root: Path) -> dict[tuple[str, str | None], dict[str, Any]]:
    """Read the table into corrections by subject, and by session or None for all of them."""
    rows = read_animal_table(path)
    names = [field.name for field in fields(Corrections)]
    used = {column for row in rows for column in row.cells} - {SUBJECT, SESSION}
    unknown = sorted(used - set(names))
    wanted = names if any(SESSION in row.cells for row in rows) else [*names, SESSION]
    for column in unknown:
        if meant := _meant(column, wanted):
            raise InputError(
                f"{path} has a column {column}, which would correct nothing: "
                f"call it {meant}, or delete it if it is something else."
            )
    if unknown:
        log.warning(
            "%s has columns that are not used: %s. Known are %s.",
            path,
            wording.listed(unknown),
            ", ".join(names),
        )
    roster = Roster(
        (subject, session)
        for subject in bids.labels(root, "sub-*")
        for session in (None, *bids.labels(root, f"sub-{subject}/ses-*"))
    )
    listed = one_row_each((roster.require(row), row) for row in rows)
    return {labels: _row_corrections(row) for labels, row in listed.items()}


def _meant(column: str, names: list[str]) -> str | None:
    """Return the known column that a heading such as flip, voxel_size_mm or sesion_id may stand for."""
    words = set(plain_name(column).split("_"))
    alike = [name for name in names if set(name.split("_")) <= words or words == {name.split("_")[0]}]
    return next(iter(alike + get_close_matches(column, names, 1, MIN_LIKENESS)), None)


def _row_corrections(row: Row) -> dict[str, Any]:
    given: dict[str, Any] = {"orientation": row.cells.get("orientation")}
    given |= {name: row.truth(name) for name in ("sphinx", "flip_lr")}
    given |= {name: row.numbers(name) for name in ("voxel_size", "commissures")}
    given = {name: value for name, value in given.items() if value is not None}
    try:
        Corrections.checked(**given)
    except InputError as error:
        raise row.refusal(str(error)) from None
    return given


def merged_corrections(common: Corrections, own: Mapping[str, Any]) -> Corrections:
    """Lay an animal's own corrections over the command's. Its pose replaces the common one as a whole."""
    own_pose = {"sphinx": False, "orientation": None} if own.get("sphinx") or own.get("orientation") else {}
    return Corrections.checked(**{**asdict(common), **own_pose, **own})
