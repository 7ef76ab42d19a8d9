"""The page and the table of all animals in an output folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from PREEMACS.outputs.layout import GROUP_TABLE, OutputPaths
from PREEMACS.outputs.state import State, Status, state, verdict
from PREEMACS.quality.glossary import VERDICTS, title
from PREEMACS.report.rendering import rendered
from PREEMACS.system.files import read_json_or_nothing as stored

SHOWN = ("thickness_mm", "thickness_asymmetry", "boundary_contrast", "mask_uncertainty", "cjv", "snr_gm")
STATUS_WORDS = {Status.CURRENT: "done", Status.STOPPED: "stopped by the gate"}
MIN_FOR_OUTLIERS = 5
AXIS_LENGTH = 300


@dataclass(frozen=True)
class Summary:
    animal: OutputPaths
    state: State
    verdict: str | None
    notes: list[str]
    measures: dict[str, float | None]
    gate_metrics: list[str]

    @classmethod
    def of(cls, animal: OutputPaths, known: State | None = None) -> "Summary":
        """Summarize an animal's files, any of which may be missing while another command changes them."""
        sidecar, quality, checked = (
            stored(animal.path(key)) for key in ("sidecar", "quality", "surface_quality")
        )
        found = known or state(animal)
        faults = [str(found)] if found.is_stale else []
        if found.failure:
            faults.append(found.failure)
        notes = [*faults, *quality.get("Reasons", []), *animal.warnings]
        measures = checked.get("Metrics", {}) | {"mask_uncertainty": sidecar.get("MaskUncertainty")}
        measures = {} if found.is_stale else measures | quality.get("Metrics", {})
        return cls(
            animal,
            found,
            None if found.is_stale else verdict(animal),
            notes,
            measures,
            quality.get("GateMetrics", []),
        )

    @property
    def status(self) -> str:
        if self.state.status is Status.UNFINISHED:
            return "assessed" if self.verdict else "preprocessed"
        return STATUS_WORDS.get(self.state.status, str(self.state.status))

    @property
    def name(self) -> str:
        return self.animal.name

    @property
    def page(self) -> str | None:
        return self.animal.report.name if self.animal.report.exists() else None


@dataclass(frozen=True)
class Column:
    name: str
    by_animal: dict[str, float]

    @property
    def title(self) -> str:
        return title(self.name)

    @cached_property
    def _five_numbers(self) -> np.ndarray:
        """The lowest value, the three quartiles and the highest value."""
        return np.percentile(list(self.by_animal.values()), [0, 25, 50, 75, 100])

    @cached_property
    def outliers(self) -> dict[str, float]:
        """The animals that lie beyond Tukey's fences."""
        _, low, _, high, _ = self._five_numbers
        reach = 1.5 * (high - low) if len(self.by_animal) >= MIN_FOR_OUTLIERS else np.inf
        return {
            name: value for name, value in self.by_animal.items() if not low - reach <= value <= high + reach
        }

    @property
    def box(self) -> list[float]:
        return [self.place(value) for value in self._five_numbers[1:4]]

    def place(self, value: float) -> float:
        lowest, *_, highest = self._five_numbers
        share = (value - lowest) / (highest - lowest) if highest > lowest else 0.5
        return round(float(AXIS_LENGTH * share), 1)


def render_group(summaries: Sequence[Summary]) -> str:
    names = dict.fromkeys([*SHOWN, *(name for one in summaries for name in one.gate_metrics)])
    columns = [
        Column(name, {one.name: value for one in summaries if (value := one.measures.get(name)) is not None})
        for name in names
    ]
    content = {"name": "All animals", "table": GROUP_TABLE, "verdicts": VERDICTS, "least": MIN_FOR_OUTLIERS}
    filled = [column for column in columns if column.by_animal]
    return rendered("group.html", content | {"animals": summaries, "columns": filled})


def group_rows(summaries: Sequence[Summary]) -> list[dict[str, Any]]:
    """Return a row per animal. Labels keep sub- and ses-, so that spreadsheets leave 007 and 1E5 alone."""
    names = dict.fromkeys(name for one in summaries for name in one.measures)
    return [
        dict(zip(("participant_id", "session_id"), [*one.animal.entities, None], strict=False))
        | {
            "status": one.status,
            "verdict": one.verdict,
            "warnings": " ".join(" ".join(one.notes).split()) or None,
        }
        | {name: one.measures.get(name) for name in names}
        for one in summaries
    ]
