"""From a formula and a participants table to a design matrix and its contrasts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import formulaic
import numpy as np
import pandas as pd

from PREEMACS.errors import InputError
from PREEMACS.group.cohort import Cohort, damage_caution
from PREEMACS.group.formula import Formula, Variable
from PREEMACS.group.levels import near_twins
from PREEMACS.group.missing import MIN_DEGREES_OF_FREEDOM
from PREEMACS.group.participants import Participants, Value
from PREEMACS.io.layout import OutputPaths

UNBALANCED = 2  # times as many animals in one group as in another


@dataclass(frozen=True)
class Contrast:
    title: str
    label: str  # for file names
    columns: list[int]


@dataclass(frozen=True)
class Design:
    animals: list[OutputPaths]
    matrix: np.ndarray
    titles: list[str]  # of its columns
    contrasts: list[Contrast]
    left_out: dict[str, str]
    cautions: list[str]

    @classmethod
    def of(cls, formula: Formula, table: Participants | None, cohort: Cohort) -> "Design":
        """Build the design, with numbers centred and categories compared with the alphabetically first."""
        known, left_out = _known_values(formula, table, cohort.animals)
        left_out = cohort.left_out | left_out
        _check_animals(list(known), left_out)
        frame = pd.DataFrame(list(known.values()), range(len(known)))
        cautions = [text for name, one in formula.variables.items() for text in _twins(frame[name], one)]
        cautions += [text for name, one in formula.variables.items() if (text := _caution(frame[name], one))]
        cautions += [text for text in [damage_caution(list(known))] if text]
        readable = {name: _coded(frame, name, variable) for name, variable in formula.variables.items()}
        model = formulaic.model_matrix(formula.terms, frame, context={})
        titles = [_title(column, readable) for column in model.columns]
        matrix = model.to_numpy("f8")
        _check_matrix(matrix, titles, formula)
        if formula.measure == "rate":  # so that the intercept is the mean of all, not of the first group
            matrix = np.hstack([matrix[:, :1], matrix[:, 1:] - matrix[:, 1:].mean(0)])
        tested = [(title, [n]) for n, title in enumerate(titles) if n or formula.measure == "rate"]
        tested += [
            (_title(str(term), readable), list(columns))
            for term, columns in model.model_spec.term_indices.items()
            if len(columns) > 1
        ]
        return cls(list(known), matrix, titles, _contrasts(tested), left_out, cautions)


def _known_values(
    formula: Formula, table: Participants | None, animals: Sequence[OutputPaths]
) -> tuple[dict[OutputPaths, dict[str, Value | None]], dict[str, str]]:
    """Return the formula's values for each animal that has them all, and why the rest are left out."""
    if not formula.variables:
        return {animal: {} for animal in animals}, {}
    if not table:
        raise InputError(
            f"The formula {formula.text!r} needs a table of the animals: pass it to --participants."
        )
    if unknown := [one.column for one in formula.variables.values() if one.column not in table.columns]:
        raise InputError(
            f"{table.path} has no values in a column {unknown[0]!r}: "
            f"use {', '.join(table.columns) or 'another table'}."
        )
    columns = {name: table.column(one.column, one.as_categories) for name, one in formula.variables.items()}
    known, left_out = {}, {}
    for animal in animals:
        values = {
            name: table.value(animal, one.column, columns[name]) for name, one in formula.variables.items()
        }
        if not table.rows_of(animal):
            left_out[animal.name] = f"It is not in {table.path.name}."
        elif missing := [formula.variables[name].column for name in values if values[name] is None]:
            left_out[animal.name] = f"It has no {missing[0]} in {table.path.name}."
        else:
            known[animal] = values
    return known, left_out


def _twins(values: pd.Series, variable: Variable) -> list[str]:
    """Return a caution for each pair of look-alike levels. `_caution` names a level of only one animal."""
    levels = [level for level, count in values.value_counts().items() if isinstance(level, str) and count > 1]
    return [
        f"{variable.column} has both {one!r} and {other!r}, which are fitted as two groups: "
        "if they are one, spell them alike."
        for one, other in near_twins(levels)
    ]


def _caution(values: pd.Series, variable: Variable) -> str | None:
    counts, column = values.value_counts(), variable.column
    if not isinstance(values[0], str) and len(counts) > 2:
        are_codes = set(counts.index) <= set(range(len(counts) + 1)) and counts.min() > 1
        return f"{column} is fitted as a slope. For categories, write C({column})." if are_codes else None
    if counts.min() == 1:
        return f"Only one animal has {column} {counts.idxmin()}: check its spelling."
    if counts.max() >= UNBALANCED * counts.min():
        return (
            f"The groups of {column} range from {counts.min()} to {counts.max()} animals. "
            "If a small one varies more than the others, p values come out too low."
        )
    return None


def _coded(frame: pd.DataFrame, name: str, variable: Variable) -> dict[str, str]:
    """Centre or number a column in place, and return the titles of what the model will call its parts."""
    levels = sorted(set(frame[name]), key=lambda value: value.casefold() if isinstance(value, str) else value)
    if len(levels) < 2:
        raise InputError(
            f"Every animal in the model has the same {variable.column}: take it out of the formula."
        )
    titles = {name: variable.title}
    if not isinstance(levels[0], str):
        frame[name] = (frame[name] - frame[name].mean()) ** variable.power
        return titles
    if variable.power > 1:
        raise InputError(f"{variable.column} holds categories, which have no powers: remove the ^.")
    frame[name] = pd.Categorical(frame[name].map(levels.index))
    for n, level in enumerate(levels):
        titles[f"{name}[{n}]"] = f"{variable.column} {level}"
        titles[f"{name}[T.{n}]"] = f"{variable.column} {level} vs {levels[0]}"
    return titles


def _title(column: str, readable: dict[str, dict[str, str]]) -> str:
    if column == "Intercept":
        return "mean"
    return " by ".join(readable[part.partition("[")[0]][part] for part in column.split(":"))


def _contrasts(tested: list[tuple[str, list[int]]]) -> list[Contrast]:
    labels = [label_of(title) for title, _ in tested]
    is_clear = all(labels) and len({label.lower() for label in labels}) == len(labels)
    return [
        Contrast(title, labels[n] if is_clear else f"{n + 1}{labels[n]}", columns)
        for n, (title, columns) in enumerate(tested)
    ]


def label_of(text: str) -> str:
    """Turn text into a BIDS label: group lesion vs control becomes groupLesionVsControl."""
    words = re.findall("[A-Za-z0-9]+", text)
    return "".join(word[0].upper() + word[1:] if n else word for n, word in enumerate(words))[:80]


def _check_animals(animals: list[OutputPaths], left_out: dict[str, str]) -> None:
    subjects = [animal.subject for animal in animals]
    if not animals:
        raise InputError(
            " ".join(["No animal is left for the model.", *(f"{n}: {why}" for n, why in left_out.items())])
        )
    if repeated := [subject for subject in subjects if subjects.count(subject) > 1]:
        raise InputError(
            f"sub-{repeated[0]} has several sessions, which are not independent animals: choose one "
            'by its label or by a session_id column, or model their change with "rate ~ ...".'
        )


def _check_matrix(matrix: np.ndarray, titles: list[str], formula: Formula) -> None:
    animals, columns = matrix.shape
    if animals < columns + MIN_DEGREES_OF_FREEDOM:
        raise InputError(
            f"The formula {formula.text!r} needs {columns + MIN_DEGREES_OF_FREEDOM} animals, "
            f"and there are {animals}: use fewer terms or more animals."
        )
    scaled = matrix / np.linalg.norm(matrix, axis=0).clip(1e-300)
    for count in range(2, columns + 1):
        if np.linalg.matrix_rank(scaled[:, :count], 1e-8) < count:
            raise InputError(
                f"Among these animals, {titles[count - 1]!r} cannot be told from the other terms "
                f"of {formula.text!r}: take one of them out."
            )
