"""Matching the rows of a user's table to subjects and sessions."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

from PREEMACS.formats.user_tables import SESSION, SUBJECT, Row, bare_label


class Labels(NamedTuple):
    """A subject and a session, without their sub- and ses-. With no session, it is the whole subject."""

    subject: str
    session: str | None = None


class Roster:
    """The subjects and sessions that a table's rows may name."""

    def __init__(self, known: Iterable[tuple[str, str | None]]) -> None:
        self.sessions: dict[str, set[str]] = {}  # by subject
        self._alike = defaultdict[str, set[str]](set)  # spares a long table a search of all subjects per row
        for subject, session in known:
            self.sessions.setdefault(subject, set()).update([session] if session else [])
            self._alike[likeness(subject)].add(subject)

    def __contains__(self, labels: Labels) -> bool:
        return labels.subject in self.sessions and labels.session in (None, *self.sessions[labels.subject])

    def match(self, row: Row, subject: str | None = None) -> Labels:
        """Return the labels that a row means, even if they have lost leading zeros or changed case.

        A label that is not on the roster stays as it was written. `subject` is for a table of one subject.
        """
        subject = subject or _label(row, SUBJECT, self._alike.get(likeness(row.cells[SUBJECT]), ()))
        session = _label(row, SESSION, self.sessions.get(subject, ())) if SESSION in row.cells else None
        return Labels(subject, session)

    def require(self, row: Row) -> Labels:
        """Return the labels that a row means, and refuse a row whose labels are not on the roster."""
        if (labels := self.match(row)) not in self:
            column = SESSION if labels.subject in self.sessions else SUBJECT
            raise row.refusal(
                f"the dataset has no {column} {row.cells[column]!r}: correct it, or delete the row."
            )
        return labels


def one_row_each(matches: Iterable[tuple[Labels, Row]]) -> dict[Labels, Row]:
    """Return the rows by their labels, and refuse two different rows for the same labels."""
    rows: dict[Labels, Row] = {}
    for labels, row in matches:
        if rows.setdefault(labels, row).cells != row.cells:
            session = f"ses-{labels.session} of " if labels.session else ""
            raise row.refusal(f"{session}sub-{labels.subject} is listed twice: delete one of the rows.")
    return rows


def likeness(text: str) -> str:
    """Reduce a label so that its case, its prefix and a spreadsheet's changes to a number do not count."""
    label = bare_label(text)
    number = re.fullmatch(r"0*([1-9]\d*|0)([.,]0+)?", label)
    return number[1] if number else label.lower()


def meant_label(text: str, known: Collection[str]) -> str | None:
    """Return the known label that is spelt as `text`, or else the only one that is like it, or else None."""
    if text in known:
        return text
    alike = _lookalikes(text, known)
    return alike[0] if len(alike) == 1 else None


def _label(row: Row, column: str, known: Collection[str]) -> str:
    written = row.cells[column]
    label, alike = bare_label(written), _lookalikes(written, known)
    may_have_lost_zeros = label == written and label[0] in "123456789"
    if len(alike) > 1 and may_have_lost_zeros:
        raise row.refusal(f"{label} could be {' or '.join(sorted(alike))}: write it with its sub- or ses-.")
    return meant_label(label, known) or label


def _lookalikes(text: str, known: Collection[str]) -> list[str]:
    return [label for label in known if likeness(label) == likeness(text)]
