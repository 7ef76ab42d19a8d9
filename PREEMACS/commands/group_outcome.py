"""What a model's page shows of one contrast."""

from dataclasses import dataclass, field
from typing import Any

from PREEMACS.commands.group_draft import Picture
from PREEMACS.group.contrasts import Contrast
from PREEMACS.stats.inference import ALPHA, Finding
from PREEMACS.surface.tables import Row

NO_TEST = (
    "no valid test exists for so few animals, so the estimates stand alone. Each group needs about three. "
    "Test one animal by --compare, or give --equal-variance if you know that the groups vary alike."
)
RIVALS = (
    " Tested in its place, {} stood out as much as some of its departures, which are therefore no findings: "
    "look at their surfaces."
)


@dataclass
class Outcome:
    contrast: Contrast
    unit: str  # of its effect
    untold: str | None  # why it has no test, if it cannot be told from the scans' circumstances
    counts: dict[str, int] = field(default_factory=dict)  # of the findings of each kind that was tested
    untested: dict[str, int] = field(default_factory=dict)  # the places with estimates alone
    smallest: dict[str, float] = field(default_factory=dict)  # the effect that could be found, by place
    figures: list[Picture] = field(default_factory=list)
    clusters: list[Row] = field(default_factory=list)
    plots: list[Picture] = field(default_factory=list)
    regions: list[Row] = field(default_factory=list)
    dots: list[dict[str, Any]] = field(default_factory=list)
    rivals: list[str] = field(default_factory=list)  # the animals that cost a single case a finding
    has_findings: bool = False
    unplotted: int = 0
    allowances: set[str] = field(default_factory=set)  # what its tests found in the values, and allow for

    def note(self, finding: Finding) -> None:
        """Add what the test of some places has allowed for."""
        own = finding.variation
        kinds = {
            "slopes": own.slopes is not None,
            "noise": own.noise_sds is not None,
            "skew": finding.is_skewed,
        }
        self.allowances.update(kind for kind in kinds if kinds[kind])

    @property
    def title(self) -> str:
        return self.contrast.title

    @property
    def summary(self) -> str:
        if not self.counts:
            return f"{self.title}: {self.untold or NO_TEST}"
        counts = ", ".join(f"{kind} {count}" for kind, count in self.counts.items())
        untested = " and ".join(f"{count} {kind}" for kind, count in self.untested.items() if count)
        lacking = f" In {untested}, too few animals are left for a valid test." * bool(untested)
        rivals = RIVALS.format(", ".join(self.rivals)) * bool(self.rivals)
        return f"{self.title}, at family-wise p <= {ALPHA}: {counts}.{lacking}{rivals}"
