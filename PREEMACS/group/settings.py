"""The options of a group analysis. `preemacs --help` reads this file, so it imports nothing slow."""

from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING

from PREEMACS.errors import InputError
from PREEMACS.references.space import TEMPLATE, Space

if TYPE_CHECKING:
    from pandas import DataFrame

MAX_FWHM_MM = 40  # half the length of a macaque's brain
MAX_PERMUTATIONS = 1_000_000  # which give p values down to a millionth


@dataclass(frozen=True)
class GroupSettings:
    """What the user asked of `preemacs group` or `fit_group`. Impossible values are refused at once."""

    subjects: tuple[str, ...] = ()  # all, if none is named
    sessions: tuple[str, ...] = ()
    ignore_gate: bool = False
    participants: "Path | DataFrame | None" = None
    formula: str | None = None
    compare: str | None = None  # the animal or scan that is compared with the others
    site: str | None = None  # the column with each scan's site
    side: str | None = None  # the column with each animal's treated side
    equal_variance: bool = False
    fwhm_mm: float = 3.0
    permutations: int = 5000
    seed: int = 0
    name: str | None = None
    atlases: tuple[str, ...] = ()  # all, if none is named
    spaces: tuple[Space, ...] = (TEMPLATE,)
    spaces_dir: Path | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.fwhm_mm <= MAX_FWHM_MM:
            raise InputError(
                f"--fwhm is {self.fwhm_mm:g}, and its limits are 0 and {MAX_FWHM_MM} mm: "
                "2 to 6 mm suit a macaque."
            )
        if not (isinstance(self.permutations, Integral) and 1 <= self.permutations <= MAX_PERMUTATIONS):
            raise InputError(
                f"--permutations is {self.permutations!r}: give a whole number from 1 to the limit of "
                f"{MAX_PERMUTATIONS:,}. 10,000 is plenty."
            )
        if not (isinstance(self.seed, Integral) and self.seed >= 0):
            raise InputError(f"--seed is {self.seed!r}: give a whole number from 0 up.")
        if any(space != TEMPLATE and not space.is_standard for space in self.spaces):
            raise InputError(f"A group is not tested on the template's finest mesh: use {TEMPLATE}.")
        if not self.has_model and (self.site or self.side or self.equal_variance):
            raise InputError("--site, --side and --equal-variance belong to a model: give its --formula.")

    @property
    def has_model(self) -> bool:
        return self.formula is not None or self.compare is not None


DEFAULTS = GroupSettings()
