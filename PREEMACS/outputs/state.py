"""Whether an animal's results are current. Every reader of results asks this first."""

import os
import shlex
from dataclasses import dataclass, replace
from enum import StrEnum
from fnmatch import fnmatch
from pathlib import Path

from PREEMACS.formats.integrity import is_broken
from PREEMACS.outputs.layout import EDITABLE, AveragePaths, OutputPaths, average_of
from PREEMACS.outputs.record import Record
from PREEMACS.outputs.source import FIRST_STAGE
from PREEMACS.system.files import read_json_or_nothing

REPORT = "report"  # the last stage of every pipeline, which also runs after a failure
SHOWN = "shown "  # the prefix of those entries of a record that only copy a file into `anat`
COPIES = (REPORT, "export")  # the stages that nothing rests on
MEASURING_STAGES = (FIRST_STAGE, "register", "segment", "cortex", "spheres", "measure", "regions")
OWN_RESULTS = ("anat/", "log/")
SURFACE = "`preemacs surface OUT"
FROM_SCANS = "Repeat its `preemacs run` or `preemacs bids`."


class Status(StrEnum):
    CURRENT = "current"
    UNFINISHED = "unfinished"
    STOPPED = "stopped"
    OUTDATED = "outdated"
    FAILED = "failed"
    DAMAGED = "damaged"


@dataclass(frozen=True)
class State:
    status: Status
    cause: str = ""
    remedy: str = ""  # with OUT for the folder, since pages and tables are passed on
    failure: str | None = None  # why the last command failed, if it did

    @property
    def is_current(self) -> bool:
        return self.status is Status.CURRENT

    @property
    def is_stale(self) -> bool:
        """Whether there are files that look like results, but are outdated or damaged."""
        return self.status in (Status.OUTDATED, Status.DAMAGED)

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}".strip()


def state(animal: OutputPaths, record: Record | None = None) -> State:
    """Say whether an animal's results are whole, and made from the files that are there now."""
    record = record or Record.of(animal)
    return replace(_judged(animal, record), failure=record.failure)


def _judged(animal: OutputPaths, record: Record) -> State:
    is_large = verdict(animal) == "large"
    last = "change" if isinstance(animal, AveragePaths) else "regions"
    remedy = surface_remedy(animal, is_large and "cortex" in record.stages)
    if is_misnamed(animal, record):
        return State(Status.OUTDATED, f"Its files are still named after {record.name}.", remedy)
    if swap_mark(animal).exists():
        return State(Status.OUTDATED, "Its new results are not all in place.", remedy)
    if FIRST_STAGE not in record.stages and animal.path("sidecar").exists():
        return State(Status.DAMAGED, f"Its {animal.record_path.name} is lost or damaged.", FROM_SCANS)
    if fault := _fault(animal, record, remedy) or _fault_of_average(animal, record, remedy):
        return fault
    if record.failure:
        if FIRST_STAGE not in record.stages:
            remedy = FROM_SCANS
        elif any(Record.of(animal.draft).notes.get("Purpose", {}).values()):
            remedy = f"Repeat that command, or else keep the earlier results: {remedy}"
        return State(Status.FAILED, "It failed: see its report.", remedy)
    if last in record.stages:
        return State(Status.CURRENT)
    if is_large and "cortex" not in record.stages:
        return State(Status.STOPPED, "The quality gate stopped it.")
    return State(
        Status.UNFINISHED, f"It has no {'tables' if 'cortex' in record.stages else 'surfaces'} yet.", remedy
    )


def surface_remedy(animal: OutputPaths, ignores_gate: bool = False) -> str:
    session = f" --session {animal.session}" if animal.session else ""
    gate = " --ignore-gate" if ignores_gate else ""
    return f"Run {SURFACE} --subject {animal.subject}{session}{gate}`."


def with_folder(text: str, out: Path) -> str:
    """Spell out the folder in the commands of a text that is printed."""
    return text.replace(SURFACE, SURFACE.replace("OUT", shlex.quote(str(out))))


def verdict(animal: OutputPaths) -> str | None:
    """Return the gate's verdict, or `large` once the surfaces have failed the check that follows them."""
    return "large" if failed_checks(animal) else read_json_or_nothing(animal.path("quality")).get("Verdict")


def failed_checks(animal: OutputPaths) -> list[str]:
    """Return a warning for each check that the animal's surfaces have failed."""
    return read_json_or_nothing(animal.path("surface_quality")).get("Warnings", [])


def swap_mark(animal: OutputPaths) -> Path:
    """Return the file that exists while a draft takes the place of the finished results."""
    return animal.draft.log / ".swapping"


def is_misnamed(animal: OutputPaths, record: Record) -> bool:
    """Return whether the folder was copied or renamed, and its files still have the earlier name."""
    return record.name != animal.name and any(animal.anat.glob(f"{record.name}_*"))


def strays(record: Record) -> list[str]:
    """Return the files that readers would take for results, although the record does not have them."""
    animal = record.home
    assert isinstance(animal, OutputPaths)
    start, outputs = f"{animal.name}_", record.outputs
    optional = animal.leftover_bias, animal.damage_found, animal.mask_check, animal.bounded_aseg
    found = [f"log/{path.name}" for path in optional if f"log/{path.name}" not in outputs and path.exists()]
    names = os.listdir(animal.anat) if animal.anat.exists() else []  # noqa: PTH208
    keys = {f"anat/*_{name.removeprefix(start)}" for name in names if name.startswith(start)}
    if others := keys - outputs.keys():
        ours = {animal.key(path) for path in (*animal.all_paths(), animal.freesurfer_sidecar)}
        found += [key for key in sorted(others) if key in ours or fnmatch(key, "anat/[*]_seg-*_morph.tsv")]
    return found


def outdated_stages(record: Record) -> set[str]:
    """Return the stages that rest on other results or edits of the animal than those that it has now."""
    present, outdated = {key: written.checksum for key, written in record.outputs.items()}, set[str]()

    def has_changed(key: str, used: str | None) -> bool:
        if key.startswith(OWN_RESULTS):
            return present.get(key) != used
        return key.startswith("edits/") and record.checksum_now(key) != used

    while found := {
        name
        for name, entry in record.stages.items()
        if name not in outdated and any(has_changed(*pair) for pair in entry.inputs.items())
    }:
        outdated |= found
        present |= {key: "" for name in found for key in record.stages[name].outputs}
    return outdated


def _fault_of_average(animal: OutputPaths, record: Record, remedy: str) -> State | None:
    """Return why a session's surfaces are outdated, if the average that they started from is."""
    if not ("cortex" in record.stages and (average := average_of(animal))):
        return None
    # The measures of change rest on the sessions, so they cannot outdate one.
    if not (fault := _fault(average, Record.of(average), remedy, apart_from="change")):
        return None
    return State(Status.OUTDATED, f"Its average over sessions is {fault.status}. {fault.cause}", remedy)


def _fault(animal: OutputPaths, record: Record, remedy: str, apart_from: str = "") -> State | None:
    stages = {name: entry for name, entry in record.stages.items() if name not in (*COPIES, apart_from)}
    for name in stages:
        for path in map(animal.place, record.damaged(name, only_read=True)):
            if path in animal.paths(*EDITABLE) and path.exists() and not is_broken(path):
                return State(
                    Status.OUTDATED, f"Its results are older than your change to {path.name}.", remedy
                )
            cause = f"{path.name} is {'damaged or was changed' if path.exists() else 'missing'}."
            return State(Status.DAMAGED, cause, remedy)
    if stray := strays(record):
        return State(Status.DAMAGED, f"{animal.place(stray[0]).name} is not one of its results.", remedy)
    used = {pair for one in stages.values() for pair in one.inputs.items()}
    now = {key: record.checksum_now(key) for key in {key for key, _ in used}}
    if changed := [key for key, checksum in used if now[key] != checksum]:
        key = min(changed, key=lambda key: (key.startswith(OWN_RESULTS), key))  # the cause comes first
        return State(Status.OUTDATED, _change(animal, key, now[key] is not None), remedy)
    return None


def _change(animal: OutputPaths, key: str, is_there: bool) -> str:
    place, name = key.partition("/")[0], animal.place(key).name
    if place == "edits":
        return f"Its results are older than your edit {name}." if is_there else f"Its edit {name} is gone."
    if key.startswith("sourcedata/template"):
        return "It was registered to another template."
    if place == "sourcedata":
        atlas = name.removeprefix("seg-").partition("_")[0]
        gone = "" if is_there else ", which is gone"
        return f"Its regions are from another edition of the atlas {atlas}{gone}."
    for mask in (mask for mask in EDITABLE if animal.path(mask).name == name):
        if edit := next(filter(Path.exists, animal.edit_places(mask)), None):
            return _change(animal, animal.key(edit), is_there=True)
    if key == animal.key(animal.damage_found):
        return "Its results do not leave out the damage that has been found."
    return f"{name} has {'changed' if is_there else 'gone'} since its results were made."
