"""Turning the values of a formula's variables into the columns of a design matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import formulaic
import numpy as np
import pandas as pd

from PREEMACS.errors import InputError
from PREEMACS.group.cohort import MEASURES
from PREEMACS.group.formula import Formula, Variable
from PREEMACS.group.participants import Value

Scan = Mapping[Variable, Value]


class Term(NamedTuple):
    """A part of a design that gets a test."""

    title: str
    columns: list[int]  # of the design matrix
    variables: list[str]  # the columns of the participants table that it is made of


@dataclass(frozen=True)
class Coding:
    """A formula's design, with numbers centred and categories compared with the alphabetically first."""

    formula: Formula
    scans: Sequence[Scan]
    levels: dict[str, list[Value]]  # by the variables' names in the formula's terms

    @classmethod
    def of(cls, formula: Formula, scans: Sequence[Scan]) -> "Coding":
        levels = {}
        for name, variable in formula.variables.items():
            found = {scan[variable] for scan in scans}
            levels[name] = sorted(found, key=lambda one: one.casefold() if isinstance(one, str) else one)
            if len(found) < 2:
                raise InputError(
                    f"Every animal in the model has the same {variable.column}: take it out of the formula."
                )
            if variable.power > 1 and isinstance(levels[name][0], str):
                raise InputError(f"{variable.column} holds categories, which have no powers: remove the ^.")
        return cls(formula, scans, levels)

    @property
    def matrix(self) -> np.ndarray:
        return self._own_model.to_numpy("f8")

    def rows(self, scans: Sequence[Scan]) -> np.ndarray:
        """Return the design's rows for any values of its variables, which no real scan need have."""
        return self._model(scans).to_numpy("f8")

    @property
    def titles(self) -> list[str]:
        return [self._title(column) for column in self._own_model.columns]

    @property
    def tested(self) -> list[Term]:
        """A term for each column, and then one for each variable or interaction that has several columns."""
        model, has_mean = self._own_model, MEASURES[self.formula.measure].is_signed
        found = [(name, [n]) for n, name in enumerate(model.columns) if n > 0 or has_mean]
        found += [
            (str(term), list(own)) for term, own in model.model_spec.term_indices.items() if len(own) > 1
        ]
        return [
            Term(self._title(name), columns, [one.column for one, _ in self._parts(name)])
            for name, columns in found
        ]

    @cached_property
    def _own_model(self) -> formulaic.ModelMatrix:
        return self._model(self.scans)

    def _model(self, scans: Sequence[Scan]) -> formulaic.ModelMatrix:
        frame = pd.DataFrame(index=range(len(scans)))
        for name, variable in self.formula.variables.items():
            values, levels = [scan[variable] for scan in scans], self.levels[name]
            if isinstance(levels[0], str):
                frame[name] = pd.Categorical([levels.index(value) for value in values], range(len(levels)))
            else:
                centre = np.array([scan[variable] for scan in self.scans]).mean()
                frame[name] = (np.array(values) - centre) ** variable.power
        return formulaic.model_matrix(self.formula.terms, frame, context={})

    def _parts(self, column: str) -> list[tuple[Variable, str]]:
        """Return the variables of one of the model's columns, each with the words for its level."""
        parts = []
        for name, _, level in (part.partition("[") for part in column.split(":") if part != "Intercept"):
            words = f" {self.levels[name][int(level.strip('T.]'))]}" if level else ""
            if level.startswith("T"):  # formulaic's mark for a comparison with the first level
                words += f" vs {self.levels[name][0]}"
            parts.append((self.formula.variables[name], words))
        return parts

    def _title(self, column: str) -> str:
        return " by ".join(variable.title + level for variable, level in self._parts(column)) or "mean"
