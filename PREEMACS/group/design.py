"""From a formula and a participants table to a design matrix and its contrasts."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.formats.user_tables import plain_name
from PREEMACS.group.circumstances import Circumstance, circumstances_of
from PREEMACS.group.coding import Coding, Term
from PREEMACS.group.cohort import MEASURES, Cohort, damage_caution
from PREEMACS.group.confounds import Adjustment
from PREEMACS.group.contrasts import Contrast, contrasts_of
from PREEMACS.group.formula import REPEATED, Formula
from PREEMACS.group.members import Known, case_name, known_values, side_signs, with_case
from PREEMACS.group.participants import Participants, Value, are_categories
from PREEMACS.group.settings import DEFAULTS, GroupSettings
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.stats.inference import Finding, fit
from PREEMACS.stats.missing import MIN_DEGREES_OF_FREEDOM, testable
from PREEMACS.stats.sheet import Sheet

UNBALANCED = 2  # a group with so many times the animals of another makes --equal-variance risky


@dataclass(frozen=True)
class Design:
    """The scans of a model, its design matrix, and the contrasts that are tested."""

    animals: list[OutputPaths]  # a scan for each row
    matrix: np.ndarray
    titles: list[str]  # of the matrix's columns
    contrasts: list[Contrast]
    left_out: dict[str, str]
    cautions: list[str]
    values: dict[str, list[Value]]  # each scan's values from the participants table, by column
    case: np.ndarray | None  # marks the scans that are compared with the others, as does the last column
    side: str | None  # the column with each animal's treated side
    signs: np.ndarray  # -1 where an asymmetry is right less left
    coding: Coding
    adjustment: Adjustment  # its matrix, with the circumstances, is the one that is fitted

    @classmethod
    def of(
        cls, formula: Formula, table: Participants | None, cohort: Cohort, settings: GroupSettings = DEFAULTS
    ) -> "Design":
        """Build the design from the cohort's animals that have all of the formula's values."""
        known, left_out = known_values(list(formula.variables.values()), table, cohort.animals)
        known, left_out, case = with_case(known, cohort.left_out | left_out, settings.compare)
        _check_animals(scans := list(known), left_out, formula)
        values = {one.column: [own[one] for own in known.values()] for one in formula.variables.values()}
        coding = Coding.of(formula, list(known.values()))
        matrix, titles, terms, varying = coding.matrix, coding.titles, coding.tested, values
        if case is not None:
            terms = [Term(f"{case_name(scans, case)} vs others", [len(titles)], [])]
            matrix, titles = np.column_stack([matrix, case]), [*titles, terms[0].title]
            varying = {name: values[name] for name in values if name == formula.site}
        _check_matrix(matrix, titles, formula)
        if MEASURES[formula.measure].is_signed and case is None:  # so that the intercept is the mean of all
            matrix = np.hstack([matrix[:, :1], matrix[:, 1:] - matrix[:, 1:].mean(0)])
        varying = {} if settings.equal_variance else varying
        contrasts = contrasts_of(terms, matrix, varying, formula.site, [scan.subject for scan in scans], case)
        circumstances = circumstances_of(formula, scans, table)
        adjustment = Adjustment.of(matrix, contrasts, circumstances, values)
        protocols = None if settings.equal_variance else _protocols(circumstances)
        contrasts = [
            replace(
                one, variation=replace(one.variation, wants_slopes=formula.has_slopes, protocols=protocols)
            )
            for one in contrasts
        ]
        side = plain_name(settings.side.lower()) if settings.side else None
        signs, of_sides = side_signs(scans, table, side)
        cautions = [*_cautions(formula, known, settings.equal_variance), *of_sides]
        return cls(
            scans,
            matrix,
            titles,
            contrasts,
            left_out,
            cautions,
            values,
            case,
            side,
            signs,
            coding,
            adjustment,
        )

    @cached_property
    def subjects(self) -> np.ndarray:
        return np.array([animal.subject for animal in self.animals])

    def testable(self, known: np.ndarray) -> np.ndarray:
        """Return the places at which the model can be fitted. `known` is (scan, place)."""
        return testable(self.matrix, known) & testable(self.adjustment.matrix, self.adjustment.filled(known))

    def fit(
        self,
        contrast: Contrast,
        values: np.ndarray,
        known: np.ndarray,
        permutations: int,
        seed: int,
        sheet: Sheet | None = None,
        parts: np.ndarray | None = None,
    ) -> Finding:
        """Test a contrast in values (scan, place), given the other terms and the circumstances."""
        return fit(
            values,
            self.adjustment.matrix,
            contrast.columns,
            permutations,
            seed,
            sheet,
            known=self.adjustment.filled(known),
            variation=contrast.variation,
            is_testable=contrast.title not in self.adjustment.untested,
            parts=parts,
        )


def _protocols(circumstances: list[Circumstance]) -> np.ndarray | None:
    """Number each scan's combination of circumstances, since these may differ in noise."""
    if not circumstances:
        return None
    return np.unique(np.transpose([one.levels for one in circumstances]), axis=0, return_inverse=True)[1]


def _cautions(formula: Formula, known: Known, equal_variance: bool) -> Iterator[str]:
    for variable in formula.variables.values():
        once_each = {(scan.subject, own[variable]) for scan, own in known.items()}
        counts, column = Counter(value for _, value in once_each), variable.column
        least, most = min(counts.values()), max(counts.values())
        if not are_categories([*counts]):
            if set(counts) <= set(range(len(counts) + 1)) and least > 1 and not formula.is_mixed:
                yield f"{column} is fitted as a slope. For categories, write C({column})."
        elif equal_variance and most >= UNBALANCED * least:
            yield (
                f"The groups of {column} range from {least} to {most} animals. "
                "If a small one varies more, p values come out too low: leave out --equal-variance."
            )
    if caution := damage_caution(list(known)):
        yield caution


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
