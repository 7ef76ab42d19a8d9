"""The animals of an output folder that count, and their maps and regional measures."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from PREEMACS.anatomy.template import Template
from PREEMACS.errors import InputError
from PREEMACS.formats.time_units import MAX_AGE_YEARS
from PREEMACS.outputs.layout import RATINGS_TABLE, SIDES, AveragePaths, OutputPaths, average_of, bids_label
from PREEMACS.outputs.ratings import EXCLUDE, check_exclusions, read_ratings
from PREEMACS.outputs.record import Record
from PREEMACS.outputs.roll import past_and_present
from PREEMACS.outputs.state import MEASURING_STAGES, failed_checks, state, surface_remedy, verdict
from PREEMACS.references.correspondence import own_map
from PREEMACS.references.space import TEMPLATE, Space
from PREEMACS.surface.myelin_level import has_gaps, whole_cortex_gain
from PREEMACS.system.files import read_json, read_json_or_nothing, read_table
from PREEMACS.system.wording import listed, shortened


class Measure(NamedTuple):
    """Something that a formula can model."""

    column: str  # of the regional tables
    unit: str
    has_map: bool  # whether it has a value at each vertex
    is_signed: bool = False  # so that its mean is tested against 0


MEASURES = {
    "thickness": Measure("thickness_mean_mm", "mm", has_map=True),
    "myelin": Measure("myelin_mean", "relative T1w/T2w", has_map=True),
    # The rate of thickness, whose unit is completed by the animals' unit of time.
    "rate": Measure("thickness_mean_mm", "mm per", has_map=True, is_signed=True),
    "asymmetry": Measure("thickness_mean_mm", "mm", has_map=True, is_signed=True),
    "area": Measure("area_mm2", "mm²", has_map=False),
    "volume": Measure("volume_mm3", "mm³", has_map=False),
    "gyrification": Measure("gyrification_index", "index", has_map=False),
}
LABELS = ("name", "hemisphere", "full_name")  # the columns of a regional table that hold text
MOST_NOTE_LETTERS = 400  # that a page quotes from a rating's note
# Before this method of the stage `cortex`, a field of view that cut the brain only got a warning.
HIDING_METHOD = 3
# Before this method of the stage `measure`, myelin had a median of 1 over whatever cortex was left.
WHOLE_MYELIN_METHOD = 3


@dataclass(frozen=True)
class Cohort:
    """The scans or averages that an analysis can use, and why it cannot use the others."""

    animals: list[OutputPaths]
    left_out: dict[str, str]  # why, by name

    @classmethod
    def of(cls, animals: Sequence[OutputPaths], ignore_gate: bool) -> "Cohort":
        """Keep the animals that are current, passed by the gate, and not rated exclude."""
        if not animals:
            return cls([], {})
        check_exclusions(out := animals[0].out, past_and_present(out))
        ratings = read_ratings(out)
        excluded = {
            name: f"It is rated exclude in {RATINGS_TABLE}. {shortened(note, MOST_NOTE_LETTERS)}".strip()
            for name, (word, note) in ratings.items()
            if word == EXCLUDE
        }
        objections = {one: excluded.get(one.name) or _objection(one, ignore_gate) for one in animals}
        return cls(list(animals), {}).without(objections).searched_alike()

    def without(self, objections: dict[OutputPaths, str | None]) -> "Cohort":
        """Leave out each animal that there is an objection to."""
        kept = [animal for animal in self.animals if not objections.get(animal)]
        return Cohort(kept, self.left_out | {animal.name: why for animal, why in objections.items() if why})

    def searched_alike(self) -> "Cohort":
        """Leave out animals that may measure a lesion as cortex, if the others were searched for damage."""
        unsearched = [one for one in self.animals if "damage" not in Record.of(one).stages]
        why = "Unlike the others, it has not been searched for damage."
        is_mixed = len(unsearched) < len(self.animals)
        return self.without(
            {one: f"{why} {surface_remedy(one, verdict(one) == 'large')}" for one in unsearched if is_mixed}
        )

    def with_measure(self, measure: str) -> "Cohort":
        """Keep the animals that have a measure. For a rate, these are the subjects' session averages."""
        if measure == "rate":
            bases: list[OutputPaths] = list(dict.fromkeys(animal.average for animal in self.animals))
            return Cohort(bases, self.left_out).without(
                {b: self._objection_to_rate(b.average) for b in bases}
            )
        if measure == "myelin":
            lacking = [animal for animal in self.animals if not animal.path("myelin_41k", "L").exists()]
            return self.without(dict.fromkeys(lacking, "It has no myelin map, which needs a T2w and a T1w."))
        return self

    def unit(self, measure: str) -> str:
        """Return a measure's unit, and refuse rates that are not all in the same unit of time."""
        if measure != "rate":
            return MEASURES[measure].unit
        units = {time_unit(animal): animal.name for animal in self.animals}
        if len(units) > 1:
            (one, first), (other, second), *_ = units.items()
            raise InputError(
                f"The rate of {first} is per {one}, and that of {second} per {other}: "
                "give the times of all sessions to `preemacs surface --session-times`."
            )
        return " ".join([MEASURES[measure].unit, *units])

    @cached_property
    def _members(self) -> set[OutputPaths]:
        return set(self.animals)

    def _objection_to_rate(self, base: AveragePaths) -> str | None:
        sessions = read_json_or_nothing(base.change_sidecar).get("Sessions")
        if not sessions:
            return "It has no rate of change, which needs two sessions and --longitudinal."
        if sessions[-1].get("Time", 0) > MAX_AGE_YEARS and time_unit(base) == "year":
            return "Its sessions span more than a macaque's life: correct their times with --session-times."
        for session in sessions:
            animal = OutputPaths(base.out, base.subject, session["Label"])
            if animal not in self._members:
                return f"Its rate rests on {animal.name}, which is left out."
        return None if (found := state(base)).is_current else f"Its rate is out of date. {found}"


def chosen_animals(
    animals: list[OutputPaths], subjects: Sequence[str], sessions: Sequence[str]
) -> list[OutputPaths]:
    """Return the scans of the named subjects and sessions. Naming none chooses all."""
    for entity, given in (("sub", subjects), ("ses", sessions)):
        wanted = {f"{entity}-{bids_label(label, entity)}" for label in given}
        if missing := wanted - {part for animal in animals for part in animal.entities}:
            raise InputError(
                f"{animals[0].out} has no {min(missing)} among the chosen animals: check the label."
            )
        animals = [animal for animal in animals if not wanted or wanted & set(animal.entities)]
    return animals


def identity(animal: OutputPaths) -> dict[str, Any]:
    """Return an animal's ID columns, with sub- and ses- so that a spreadsheet leaves 007 alone."""
    if isinstance(animal, AveragePaths):
        return {"participant_id": animal.name}
    return {
        "participant_id": animal.entities[0],
        "session_id": animal.entities[1] if animal.session else None,
    }


def engine(animal: OutputPaths) -> str:
    """Return the engine that made an animal's surfaces, with its version if it is FreeSurfer."""
    version = read_json_or_nothing(animal.freesurfer_sidecar).get("FreeSurferVersion")
    return f"freesurfer {version}" if version else "native"


def method(animal: OutputPaths) -> str:
    """Return the method versions of the stages that an animal's measures rest on, as in 2.1.1.1.1.1.1."""
    record = Record.of(animal)
    words = [".".join(str(_method_of(record, stage)) for stage in MEASURING_STAGES)]
    if average_of(animal):
        words.append("longitudinal")
    if animal.is_t2_only:
        words.append("T2w alone")
    return " ".join(words)


def _method_of(record: Record, stage: str) -> int:
    return record.stages[stage].method if stage in record.stages else 1


def method_caution(animals: Sequence[OutputPaths]) -> str | None:
    """Return a warning if the animals were not all measured in the same way."""
    examples = {f"{engine(one)} {method(one)}": one.name for one in reversed(animals)}
    ways = listed([f"{way} for {name}" for way, name in sorted(examples.items())])
    remedy = (
        "Give them all one engine and one way of treating sessions, and repeat `run` or `bids` with --redo."
    )
    if len({one.is_t2_only for one in animals}) > 1:
        remedy += " Compare animals that have only a T2w with others that are run from their T2w alone."
    caution = f"The animals' methods differ ({ways}), which can look like a group effect. {remedy}"
    return caution if len(examples) > 1 else None


def damage_caution(animals: Sequence[OutputPaths]) -> str | None:
    """Return a warning if some of the animals have damage. An average has its sessions' damage."""
    damaged = [scan.name for one in animals for scan in scans_of(one) if scan.has_damage]
    caution = (
        f"There is damage in {listed(damaged)}. A region's value is that of what is left of it, "
        "so check its damaged_share in morph.tsv before you believe a finding there."
    )
    return caution if damaged else None


def scans_of(animal: OutputPaths) -> list[OutputPaths]:
    """Return the sessions of an average, or else the scan itself."""
    if not isinstance(animal, AveragePaths):
        return [animal]
    sessions = read_json_or_nothing(animal.change_sidecar).get("Sessions", [])
    return [OutputPaths(animal.out, animal.subject, session["Label"]) for session in sessions]


def time_unit(animal: OutputPaths) -> str:
    """Return what an animal's rates are per: "year" or "session"."""
    return read_json(animal.average.change_sidecar)["TimeUnit"]


def maps(
    animals: Sequence[OutputPaths], measure: str, space: Space = TEMPLATE
) -> tuple[np.ndarray, np.ndarray]:
    """Return values on a mesh, left then right, and where they are known, both (animal, vertex)."""
    values = np.empty((len(animals), sum(space.vertices)), "f4")
    for row, animal in zip(values, animals, strict=True):
        own = np.concatenate([own_map(animal, measure, space, side) for side in SIDES])
        row[:] = np.nan_to_num(own, posinf=0, neginf=0)
    return values, values != 0


def myelin_gains(animals: Sequence[OutputPaths]) -> np.ndarray:
    """Return the factors that bring myelin maps with gaps to the level of the whole ones among them.

    An animal alone can only estimate what it lacks, from its other side and the template.
    """
    gains = np.ones(len(animals))
    if not (animals and all(one.path("myelin_41k", "L").exists() for one in animals)):
        return gains
    (values, known), template = maps(animals, "myelin"), Template.used_in(animals[0].out)
    is_partial = has_gaps(values, template) | [one.has_damage for one in animals]
    if is_partial.all():
        fullest = known.sum(1).argmax()
        is_partial[fullest] = False
        if _method_of(Record.of(animals[fullest]), "measure") < WHOLE_MYELIN_METHOD:
            gains[fullest] = whole_cortex_gain(values[fullest], template)
            values[fullest] *= gains[fullest]
    is_whole = ~is_partial[:, None]
    typical, common = values.mean(0, where=is_whole), known.all(0, where=is_whole)
    for index in np.flatnonzero(is_partial):
        if (shared := known[index] & common).any():
            gains[index] = np.median(typical[shared]) / np.median(values[index, shared])
    return gains


def with_myelin_gain(row: dict[str, Any], gain: float) -> dict[str, Any]:
    """Return a regional row whose myelin is scaled by one of `myelin_gains`."""
    return row | {"myelin_mean": row["myelin_mean"] * gain} if row.get("myelin_mean") else row


def regional_rows(animal: OutputPaths) -> list[dict[str, Any]]:
    """Return one row per region, from every atlas table of the animal. An average's rows hold rates."""
    return [{"atlas": atlas} | row for atlas in animal.segmentations for row in read_regions(animal, atlas)]


def read_regions(animal: OutputPaths, atlas: str) -> list[dict[str, Any]]:
    """Read an animal's table of one atlas, with numbers as numbers and n/a as None."""
    rows = read_table(animal.region_table(atlas))
    return [{column: _cell(column, text) for column, text in row.items()} for row in rows]


def _cell(column: str, text: str) -> str | float | None:
    if text == "n/a" or (text == "nan" and column not in LABELS):
        return None
    if column in LABELS:
        return text
    return int(text) if column in ("index", "vertices") else float(text)


def _objection(animal: OutputPaths, ignore_gate: bool) -> str | None:
    """Return why a scan's results cannot be used, or None if they can."""
    if not (found := state(animal)).is_current:
        return str(found)
    if verdict(animal) == "large" and not ignore_gate:
        cause = "Its surfaces are implausible." if failed_checks(animal) else "The quality gate stopped it."
        return f"{cause} --ignore-gate takes its surfaces in."
    is_cut = any("cuts the brain" in warning for warning in animal.warnings)
    if is_cut and _method_of(Record.of(animal), "cortex") < HIDING_METHOD:
        return "Its surfaces were drawn across the end of a scan. Repeat its `run` or `bids` with --redo."
    return None
