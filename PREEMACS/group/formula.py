"""Reading a model's formula."""

import re
from dataclasses import dataclass

import formulaic
from formulaic.errors import FormulaicError

from PREEMACS.errors import InputError
from PREEMACS.formats.user_tables import plain_name
from PREEMACS.group.cohort import MEASURES
from PREEMACS.group.columns import names_sites
from PREEMACS.group.settings import GroupSettings
from PREEMACS.references.space import TEMPLATE

VARIABLE = re.compile(r"c\(\s*(?P<category>\w+)\s*\)|(?P<name>\w+)(?:\s*\^\s*(?P<power>[23])\b)?")
RANDOM_TERM = re.compile(r"\(((?:[^()|]|[cC]\(\w+\))*)\|\|?([^()|]*)\)")
ANIMAL_COLUMNS = (
    "participant_id",
    "participant",
    "subject_id",
    "subject",
    "animal",
    "animal_id",
    "sub",
    "id",
)
REPEATED = "(1 | participant_id)"
EXAMPLE = 'write it as in "thickness ~ group * sex + age + age^2 + C(site)"'


@dataclass(frozen=True)
class Variable:
    """A column of the participants table, as a formula uses it."""

    column: str
    as_categories: bool = False
    power: int = 1

    @property
    def title(self) -> str:
        return self.column + (f"^{self.power}" if self.power > 1 else "")


@dataclass(frozen=True)
class Formula:
    """A parsed formula. `terms` has made-up variable names, since formulaic runs its input as Python."""

    text: str
    measure: str
    terms: str
    variables: dict[str, Variable]
    is_mixed: bool = False  # whether each animal has a level of its own
    site: str | None = None  # the column that names each scan's site
    has_slopes: bool = False  # whether each animal also changes at a rate of its own

    @classmethod
    def of(cls, settings: GroupSettings) -> "Formula":
        """Read the settings' formula, and refuse the options that do not fit it."""
        text = "thickness ~ 1" if settings.formula is None else settings.formula
        formula = cls.parsed(text, settings.site, has_case=settings.compare is not None)
        if settings.side and formula.measure != "asymmetry":
            raise InputError(
                '--side turns an asymmetry round: give it with a formula such as "asymmetry ~ group".'
            )
        if formula.measure == "asymmetry" and settings.spaces != (TEMPLATE,):
            raise InputError(
                "Asymmetry is tested on the template's symmetric mesh: leave out --output-spaces."
            )
        return formula

    @classmethod
    def parsed(cls, text: str, site: str | None = None, has_case: bool = False) -> "Formula":
        """Read a formula, and add the column `site` to its terms. With a single case, it needs no term."""
        site = plain_name(site.lower()) if site else None
        if site and site not in re.findall(r"\w+", text.lower().rpartition("~")[2]):
            text += f" + C({site})"
        left, _, right = text.lower().rpartition("~")
        right, is_mixed, has_slopes = _without_random_terms(right, text)
        if (measure := left.strip() or "thickness") not in MEASURES:
            raise InputError(f"{measure!r} is not a measure: put one of {', '.join(MEASURES)} before the ~.")
        names: dict[Variable, str] = {}

        def renamed(found: re.Match[str]) -> str:
            column = found["category"] or found["name"]
            variable = Variable(column, bool(found["category"]) or column == site, int(found["power"] or 1))
            return "1" if found[0] == "1" else names.setdefault(variable, f"v{len(names)}")

        terms = VARIABLE.sub(renamed, right)
        try:
            if not re.fullmatch(r"[v\d\s+*:()]+", terms) or re.search(r"[\d)]\s*\(|\*\s*\*", terms):
                raise FormulaicError
            parts = {frozenset(str(term).split(":")) for term in formulaic.Formula(terms)}
        except FormulaicError:
            raise InputError(f"The formula {text!r} cannot be read: {EXAMPLE}.") from None
        if any(term - {factor} not in parts for term in parts if len(term) > 1 for factor in term):
            raise InputError(
                f"An interaction in {text!r} lacks the terms that it is made of, "
                "so it would test those too: write * in place of the colon."
            )
        if not (names or has_case or MEASURES[measure].is_signed):
            raise InputError(f"The formula {text!r} has nothing to test: {EXAMPLE}.")
        site = site or next((one.column for one in names if names_sites(one.column)), None)
        variables = {name: variable for variable, name in names.items()}
        return cls(text, measure, terms, variables, is_mixed, site, has_slopes)


def _without_random_terms(right: str, text: str) -> tuple[str, bool, bool]:
    """Return the right side of a formula with fixed terms alone, and whether it had levels and slopes.

    A variable with a slope for each animal also becomes a fixed term, which gives their mean slope.
    """
    found = RANDOM_TERM.findall(right)
    if any(unit.strip() not in ANIMAL_COLUMNS for _, unit in found):
        raise InputError(
            f"The only random terms that {text!r} can have are those of the animals, as in {REPEATED} "
            "or (1 + age | participant_id). Write a site as an ordinary term."
        )
    if re.search(rf"[*:]\s*{RANDOM_TERM.pattern}|{RANDOM_TERM.pattern}\s*[*:]", right):
        raise InputError(f"{REPEATED} cannot be part of an interaction in {text!r}: add it with a +.")
    parts = (part.strip() for terms, _ in found for part in re.sub(r"-\s*1\b", "+0", terms).split("+"))
    slopes = [part for part in parts if part not in ("", "0", "1")]
    fixed = RANDOM_TERM.sub("1", right)
    present = set(re.findall(r"\w+", fixed)) | {"c"}
    lacking = [slope for slope in slopes if not set(re.findall(r"\w+", slope)) <= present]
    return " + ".join([fixed, *lacking]), bool(found), bool(slopes)
