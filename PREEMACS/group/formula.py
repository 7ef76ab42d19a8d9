"""Reading a model's formula."""

import re
from dataclasses import dataclass

import formulaic
from formulaic.errors import FormulaicError

from PREEMACS.errors import InputError
from PREEMACS.group.cohort import MEASURES

VARIABLE = re.compile(r"c\(\s*(?P<category>\w+)\s*\)|(?P<name>\w+)(?:\s*\^\s*(?P<power>[23])\b)?")
EXAMPLE = 'write it as in "thickness ~ group * sex + age + age^2 + C(site)"'


@dataclass(frozen=True)
class Variable:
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

    @classmethod
    def parsed(cls, text: str) -> "Formula":
        left, _, right = text.lower().rpartition("~")
        if (measure := left.strip() or "thickness") not in MEASURES:
            raise InputError(f"{measure!r} is not a measure: put one of {', '.join(MEASURES)} before the ~.")
        names: dict[Variable, str] = {}

        def renamed(found: re.Match[str]) -> str:
            variable = Variable(
                found["category"] or found["name"], bool(found["category"]), int(found["power"] or 1)
            )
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
        if not names and measure != "rate":
            raise InputError(f"The formula {text!r} has nothing to test: {EXAMPLE}.")
        return cls(text, measure, terms, {name: variable for variable, name in names.items()})
