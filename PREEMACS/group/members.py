"""The scans of a model, with what the participants table says of each."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.formats.roster import meant_label
from PREEMACS.formats.table_sidecars import sidecar_of
from PREEMACS.formats.unknowns import unknown_codes
from PREEMACS.formats.user_tables import SESSION, Row, bare_label
from PREEMACS.group.columns import holds_codes, names_settings, stated_levels
from PREEMACS.group.formula import Variable
from PREEMACS.group.levels import misspelt
from PREEMACS.group.participants import Participants, Value
from PREEMACS.outputs.layout import OutputPaths

Known = dict[OutputPaths, dict[Variable, Value]]

SESSION_COLUMNS = (SESSION, "session")  # these stand for a scan's session label, so they need no table
SIGNS = {"l": 1, "left": 1, "r": -1, "right": -1}


def known_values(
    variables: Sequence[Variable], table: Participants | None, animals: Sequence[OutputPaths]
) -> tuple[Known, dict[str, str]]:
    """Return the variables' values for each scan that has them all, and why the rest are left out."""
    listed = [
        one
        for one in variables
        if one.column not in SESSION_COLUMNS or (table and one.column in table.columns)
    ]
    if listed and not table:
        raise InputError(
            f"The column {listed[0].column!r} needs a table of the animals: pass it to --participants."
        )
    if table and (unknown := [one.column for one in listed if one.column not in table.columns]):
        raise InputError(
            f"{table.path} has no values in a column {unknown[0]!r}: "
            f"use {', '.join(table.columns) or 'another table'}."
        )
    columns = {one: _column(table, one) for one in listed if table}
    known, left_out = {}, {}
    for animal in animals:
        values = {
            one: table.value(animal, one.column, columns[one]) if table and one in columns else animal.session
            for one in variables
        }
        missing = [one for one, value in values.items() if value is None]
        if table and listed and not table.rows_of(animal):
            left_out[animal.name] = f"It is not in {table.path.name}."
        elif missing:
            place = f" in {table.path.name}" if table and missing[0] in columns else ""
            left_out[animal.name] = f"It has no {missing[0].column}{place}."
        else:
            known[animal] = {one: value for one, value in values.items() if value is not None}
    if table:
        for one in listed:
            _check_spelling(table, one, known)
    return known, left_out


def _column(table: Participants, variable: Variable) -> dict[Row, Value]:
    """Return a variable's values by row, as categories if the formula, the table or its name says so."""
    name = variable.column
    heading = table.columns[name]
    texts = {row.cells[heading].removesuffix(".0") for row in table.filled(heading)}
    is_marked = variable.as_categories or name in table.categorical
    is_coded = not is_marked and holds_codes(name, texts, table.path)
    if is_coded and not names_settings(name):  # a site or a scanner may have any number
        _check_codes(table, name)
    return table.column(name, is_marked or is_coded)


def _check_codes(table: Participants, name: str) -> None:
    """Refuse a code for unknown among numbered categories, which would be fitted as a group of its own."""
    heading, stated = table.columns[name], stated_levels(name, table.path)
    numbers = {row: float(row.cells[heading]) for row in table.filled(heading)}
    for row in unknown_codes(numbers, name):
        if f"{numbers[row]:g}" not in stated:
            raise row.refusal(
                f"{heading} is {row.cells[heading]}, which looks like a code for unknown: write n/a. "
                f"If it is a category, write C({name}) in the formula."
            )


def _check_spelling(table: Participants, variable: Variable, known: Known) -> None:
    """Refuse a level that looks like a slip for another, which would be fitted as a group of its own."""
    once_each = dict.fromkeys((scan.subject, own[variable]) for scan, own in known.items())
    twins = misspelt(Counter(level for _, level in once_each if isinstance(level, str)))
    if twins and not set(twins) <= set(stated_levels(variable.column, table.path)):
        scan = next(scan for scan, own in known.items() if own[variable] == twins[0])
        row = next(row for row in table.rows_of(scan) if table.columns[variable.column] in row.cells)
        sidecar = sidecar_of(table.path)
        remedy = f", or list both as the column's Levels in {sidecar.name}" if sidecar else ""
        raise row.refusal(
            f"{variable.column} is {twins[0]!r}, which looks like {twins[1]!r} of other animals: "
            f"spell them alike if they are one. If they are two, give them names that differ more{remedy}."
        )


def with_case(
    known: Known, left_out: dict[str, str], name: str | None
) -> tuple[Known, dict[str, str], np.ndarray | None]:
    """Mark the scans of the animal that is compared. If one session is named, its others are left out."""
    if name is None:
        return known, left_out, None
    given, _, session = name.partition("_")
    subject, session = meant_label(bare_label(given), {scan.subject for scan in known}), bare_label(session)
    own = [scan for scan in known if scan.subject == subject]
    if not (chosen := [scan for scan in own if session in ("", scan.session)]):
        start = f"sub-{bare_label(given)}_ses-{session}_" if session else f"sub-{bare_label(given)}_"
        reasons = (why for one, why in left_out.items() if f"{one}_".startswith(start))
        why = next(reasons, "Check its label.")
        raise InputError(f"--compare {name} names none of the model's animals. {why}")
    others = {
        scan.name: "It is another session of the compared animal." for scan in own if scan not in chosen
    }
    known = {scan: values for scan, values in known.items() if scan.name not in others}
    return known, left_out | others, np.array([scan in chosen for scan in known])


def case_name(scans: Sequence[OutputPaths], case: np.ndarray) -> str:
    """Name the compared scan, or its subject if several of its sessions are compared."""
    first = scans[int(case.argmax())]
    return first.name if case.sum() == 1 else first.entities[0]


def side_signs(
    scans: Sequence[OutputPaths], table: Participants | None, column: str | None
) -> tuple[np.ndarray, list[str]]:
    """Return -1 for each scan whose treated side is the right and 1 for the others, and any note on that.

    Animals with no side are dealt sides in the same proportion as the treated ones.
    Otherwise the brain's own asymmetry would pass for an effect.
    """
    if not column:
        return np.ones(len(scans)), []
    variable = Variable(column, True)
    known, _ = known_values([variable], table, scans)
    signs: dict[str, int] = {}
    for scan, values in known.items():
        sign = SIGNS.get(str(values[variable]).lower())
        if not sign or signs.setdefault(scan.subject, sign) != sign:
            raise InputError(
                f"The {column} of {scan.name} is {values[variable]!r}: "
                "write left, right or n/a, and one for each animal."
            )
    share = list(signs.values()).count(-1) / max(len(signs), 1)
    others = [subject for subject in dict.fromkeys(scan.subject for scan in scans) if subject not in signs]
    as_right = [subject for n, subject in enumerate(others) if round((n + 1) * share) > round(n * share)]
    signs |= dict.fromkeys(others, 1) | dict.fromkeys(as_right, -1)
    note = (
        f"{len(others)} animals have no {column}, so they get sides in the proportion of the others: "
        f"right for {', '.join(f'sub-{subject}' for subject in as_right) or 'none'}, and left for the rest."
    )
    return np.array([signs[scan.subject] for scan in scans], "f8"), [note] if others else []
