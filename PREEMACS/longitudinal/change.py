"""How fast an animal's measures change over its sessions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.formats.time_units import MAX_AGE_YEARS
from PREEMACS.group.cohort import LABELS
from PREEMACS.longitudinal.label_order import in_order
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.system.wording import listed

RATED = ("thickness_mean_mm", "area_mm2", "volume_mm3", "myelin_mean", "gyrification_index")
# A region's damaged share may change so much between sessions. Rescans differ more in its volume.
MAX_SHARE_CHANGE = 0.005
# These structures also lose the margin of any damage, which their damaged share does not count.
WITH_CORTEX = ("Brain", "Cerebral-Cortex")


@dataclass(frozen=True)
class Timeline:
    """An animal's sessions in order, with their times since the first."""

    sessions: list[OutputPaths]  # earliest first
    times: np.ndarray
    unit: str  # "year" or "session"

    @classmethod
    def of(cls, sessions: Sequence[OutputPaths], years: dict[str, float]) -> "Timeline":
        """Order sessions by time, or as equal steps by label unless all their times are known."""
        labels = {str(animal.session): animal for animal in sessions}
        by_label, known = in_order(labels), {label: years[label] for label in labels if label in years}
        if len(known) == len(labels) and len(set(known.values())) > 1:
            ordered = sorted(by_label or sorted(labels), key=known.__getitem__)
            times = np.array([known[label] - known[ordered[0]] for label in ordered])
            if times[-1] <= MAX_AGE_YEARS:
                return cls([labels[label] for label in ordered], times, "year")
            problem = f"are {times[-1]:.0f} years apart, which no macaque lives"
        elif by_label and (np.diff([known[label] for label in by_label if label in known]) >= 0).all():
            return cls([labels[label] for label in by_label], np.arange(len(labels), dtype=float), "session")
        else:
            problem = "lack times, and their labels do not tell their order"
        raise InputError(
            f"The sessions {listed(sorted(labels))} of {sessions[0].average.name} {problem}: "
            "give their dates, ages or days since the first to --session-times."
        )

    def rate(self, values: np.ndarray) -> np.ndarray:
        """Return the least-squares slope over time. `values` has the sessions along its first axis."""
        centred = self.times - self.times.mean()
        return centred @ np.asarray(values, "f8") / (centred @ centred)

    def rate_map(self, maps_mm: np.ndarray) -> np.ndarray:
        """Return each vertex's slope over the sessions that measure it, or 0 if those span no time."""
        known = maps_mm > 0
        centred = known * (self.times[:, None] - self.times @ known / known.sum(0).clip(1))
        spread = (centred**2).sum(0)
        return np.divide((centred * maps_mm).sum(0), spread, out=np.zeros(len(spread)), where=spread > 1e-12)

    def rate_rows(self, tables: Sequence[Sequence[dict[str, Any]]]) -> list[dict[str, Any]]:
        """Return the rates of the regions that all sessions have, from one table per session.

        A region that damage has cut in some sessions is not the same piece of brain, and gets no rates.
        """
        keyed = [{(row["name"], row["hemisphere"]): row for row in table} for table in tables]
        rows = []
        for key in (key for key in keyed[0] if all(key in table for table in keyed)):
            first = keyed[0][key]
            series = {name: [table[key].get(name) for table in keyed] for name in RATED if name in first}
            is_cut = _is_cut_unevenly([table[key] for table in keyed])
            rates = {
                name: None if None in own or is_cut else float(self.rate(np.array(own)))
                for name, own in series.items()
            }
            rows.append({name: first[name] for name in LABELS if name in first} | rates)
        return rows


def _is_cut_unevenly(rows: Sequence[dict[str, Any]]) -> bool:
    """Return whether a region's rows, one per session, differ in their vertices or in their damage."""
    shares = [row.get("damaged_share") or 0 for row in rows]
    limit = 0 if rows[0]["name"] in WITH_CORTEX else MAX_SHARE_CHANGE
    return len({row.get("vertices") for row in rows}) > 1 or max(shares) - min(shares) > limit
