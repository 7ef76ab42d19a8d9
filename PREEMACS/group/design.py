"""From a formula and a participants table to a design matrix and its contrasts."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from PREEMACS.errors import InputError
from PREEMACS.group.coding import Coding
from PREEMACS.group.cohort import MEASURES, Cohort, damage_caution
from PREEMACS.group.confounds import confound_cautions
from PREEMACS.group.contrasts import Contrast, contrasts_of
from PREEMACS.group.formula import REPEATED, Formula, Variable
from PREEMACS.group.levels import near_twins
from PREEMACS.group.members import Known, case_name, known_values, side_signs, with_case
from PREEMACS.group.missing import MIN_DEGREES_OF_FREEDOM
from PREEMACS.group.participants import Participants, Value
from PREEMACS.group.stand_ins import peers
from PREEMACS.io.layout import OutputPaths

UNBALANCED = 2  # times as many animals in one group as in another
POOLED_SITES = (
    "For {tests}, not every {site} has a variance of its own, which needs four animals of each group there, "
    "scanned nowhere else. If a small one is noisier than the rest, p values come out too low."
)
AMPLE_OTHERS = 19  # among so many and itself, a healthy animal stands out most one time in twenty
FEW_OTHERS = (
    "With {} animals like the compared one, corrected p values hold only if the values are about normal. "
    "If they are not, a healthy animal can have a finding about one time in {}."
)


@dataclass(frozen=True)
class Choices:
    """The options that change a design."""

    case: str | None = None  # the animal or scan that is compared with the others
    equal_variance: bool = False
    side: str | None = None  # the column with each animal's treated side


USUAL = Choices()


@dataclass(frozen=True)
class Design:
    animals: list[OutputPaths]  # a scan for each row
    matrix: np.ndarray
    titles: list[str]  # of its columns
    contrasts: list[Contrast]
    left_out: dict[str, str]
    cautions: list[str]
    values: dict[str, list[Value]]  # the table's, by column
    case: np.ndarray | None  # marks the scans that are compared with the others, as does the last column
    signs: np.ndarray  # -1 where an asymmetry is right less left
    coding: Coding

    @classmethod
    def of(
        cls, formula: Formula, table: Participants | None, cohort: Cohort, choices: Choices = USUAL
    ) -> "Design":
        """Build the design, with numbers centred and categories compared with the alphabetically first."""
        known, left_out = known_values(list(formula.variables.values()), table, cohort.animals)
        known, left_out, case = with_case(known, cohort.left_out | left_out, choices.case)
        _check_animals(scans := list(known), left_out, formula)
        values = {one.column: [own[one] for own in known.values()] for one in formula.variables.values()}
        coding = Coding.of(formula, list(known.values()))
        matrix, titles, terms, varying = coding.matrix, coding.titles, coding.tested, values
        if case is not None:
            terms = [(f"{case_name(scans, case)} vs others", [len(titles)], [])]
            matrix, titles = np.column_stack([matrix, case]), [*titles, terms[0][0]]
            varying = {name: values[name] for name in values if name == formula.site}
        _check_matrix(matrix, titles, formula)
        if MEASURES[formula.measure].is_signed and case is None:  # so that the intercept is the mean of all
            matrix = np.hstack([matrix[:, :1], matrix[:, 1:] - matrix[:, 1:].mean(0)])
        subjects, varying = [scan.subject for scan in scans], {} if choices.equal_variance else varying
        contrasts = contrasts_of(terms, matrix, varying, formula.site, subjects, case)
        signs, of_sides = side_signs(scans, table, choices.side)
        cautions = [
            *confound_cautions(formula, values, scans, table, case),
            *_cautions(formula, known, choices),
            *of_sides,
        ]
        if case is not None and (others := len(peers(case, contrasts[0].variation))) < AMPLE_OTHERS:
            cautions.append(FEW_OTHERS.format(others, others + 1))
        sites = varying.get(formula.site or "")
        if pooled := [one.title for one in contrasts if sites and one.pools(sites)]:
            cautions.append(POOLED_SITES.format(site=formula.site, tests=", ".join(pooled)))
        return cls(scans, matrix, titles, contrasts, left_out, cautions, values, case, signs, coding)

    @cached_property
    def subjects(self) -> np.ndarray:
        return np.array([animal.subject for animal in self.animals])


def _cautions(formula: Formula, known: Known, choices: Choices) -> Iterator[str]:
    for variable in formula.variables.values():
        once_each = dict.fromkeys((scan.subject, own[variable]) for scan, own in known.items())
        values = pd.Series([value for _, value in once_each])
        yield from _twins(values, variable)
        yield from filter(
            None, [_caution(values, variable, choices.equal_variance, variable.column == formula.site)]
        )
    yield from filter(None, [damage_caution(list(known))])


def _twins(values: pd.Series, variable: Variable) -> list[str]:
    """Return a caution for each pair of look-alike levels. `_caution` names a level of only one animal."""
    levels = [level for level, count in values.value_counts().items() if isinstance(level, str) and count > 1]
    return [
        f"{variable.column} has both {one!r} and {other!r}, which are fitted as two groups: "
        "if they are one, spell them alike."
        for one, other in near_twins(levels)
    ]


def _caution(values: pd.Series, variable: Variable, is_pooled: bool, is_site: bool) -> str | None:
    counts, column = values.value_counts(), variable.column
    if not isinstance(values[0], str) and len(counts) > 2:
        are_codes = is_site or (set(counts.index) <= set(range(len(counts) + 1)) and counts.min() > 1)
        return f"{column} is fitted as a slope. For categories, write C({column})." if are_codes else None
    if counts.min() == 1:
        return f"Only one animal has {column} {counts.idxmin()}: check its spelling."
    if is_pooled and counts.max() >= UNBALANCED * counts.min():
        return (
            f"The groups of {column} range from {counts.min()} to {counts.max()} animals. "
            "If a small one varies more, p values come out too low: leave out --equal-variance."
        )
    return None


def _check_animals(animals: list[OutputPaths], left_out: dict[str, str], formula: Formula) -> None:
    if not animals:
        raise InputError(
            " ".join(["No animal is left for the model.", *(f"{n}: {why}" for n, why in left_out.items())])
        )
    subject, count = Counter(animal.subject for animal in animals).most_common(1)[0]
    if count > 1 and not formula.is_mixed:
        raise InputError(
            f"sub-{subject} has several sessions, which are not independent animals: add + {REPEATED} to "
            "the formula, choose one by its label or by a session_id column, "
            'or model their change with "rate ~ ...".'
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
