"""Whether a group's results still rest on the animals as they are."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.outputs.folder import PAGE, RESULTS, ResultFolder
from PREEMACS.outputs.layout import AVERAGE, AveragePaths, OutputPaths
from PREEMACS.outputs.pages import put_notice
from PREEMACS.outputs.ratings import EXCLUDE, read_ratings
from PREEMACS.outputs.record import Entry, Record
from PREEMACS.outputs.state import State, state
from PREEMACS.system.files import digest_of

# The endings of the files whose change outdates a group's results.
MEASURES = ("_morph.tsv", "den-41k_thickness.shape.gii", "den-41k_myelin.shape.gii")
MOST_NAMED = 5  # changed animals in a notice


def resting_on(animals: Sequence[OutputPaths]) -> Entry:
    """Return a record's entry that notes the present measures of these animals or averages."""
    measures = {
        label(one): {
            key: own.checksum for key, own in Record.of(one).outputs.items() if key.endswith(MEASURES)
        }
        for one in animals
    }
    digests = {name: digest_of(own) for name, own in measures.items()}
    return Entry(settings={"Files": sorted(set().union(*measures.values())), "Animals": digests})


def label(animal: OutputPaths) -> str:
    """Return the name under which an entry notes a scan or an average."""
    return f"{animal.name} {AVERAGE}" if isinstance(animal, AveragePaths) else animal.name


def mark_group_results(out: Path, states: Mapping[OutputPaths, State]) -> None:
    """Put a notice on each summary and model whose animals were excluded, redone or removed since."""
    excluded, records = set[str](), dict[OutputPaths, Record]()
    if folders := [ResultFolder(out, page.parent) for page in (out / "group").glob(f"**/{PAGE}")]:
        with suppress(InputError):
            excluded = {
                name for name, rating in read_ratings(out, [*states]).items() if rating.word == EXCLUDE
            }

    def change(name: str, digest: str, files: list[str]) -> str | None:
        """Say what has happened to an animal since its `files` had this digest, if anything."""
        animal = OutputPaths.called(out, name.partition(" ")[0])
        animal = animal.average if name.endswith(AVERAGE) else animal
        record = records[animal] = records.get(animal) or Record.of(animal)
        if not (outputs := record.outputs):
            return "was removed"
        if name in excluded:
            return "was rated exclude"
        if digest_of({key: outputs[key].checksum for key in files if key in outputs}) != digest:
            return "was redone"
        found = states.get(animal) or state(animal, record)
        return None if found.is_current else f"is {found.status}"

    for folder in folders:
        if entry := folder.entry:
            used, files = entry.settings.get("Animals", {}), entry.settings.get("Files", [])
            changes = [f"{name} {what}" for name in used if (what := change(name, used[name], files))]
            if (notice := _notice(changes)) != entry.notice:
                put_notice(folder, RESULTS, notice)


def _notice(changes: list[str]) -> str:
    more = f", and {len(changes) - MOST_NAMED} more have changed" if len(changes) > MOST_NAMED else ""
    remedy = "Do not use this page or the files beside it: repeat its `preemacs group`."
    return f"Since it was made, {', '.join(changes[:MOST_NAMED])}{more}. {remedy}" if changes else ""
