"""The records of the overview, of groups and of FreeSurfer's steps, from their ledgers of format 1."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from PREEMACS.group.cohort import scans_of
from PREEMACS.migration.animals import OldAnimal
from PREEMACS.outputs.folder import RESULTS, ResultFolder
from PREEMACS.outputs.freshness import label, resting_on
from PREEMACS.outputs.layout import GROUP_PAGE, GROUP_TABLE, AveragePaths, OutputPaths
from PREEMACS.outputs.record import LEAVING, Entry, Record, Written
from PREEMACS.outputs.roll import SCANS
from PREEMACS.outputs.source import Source
from PREEMACS.system.files import checksum, read_json_or_nothing, read_table, visible_files

LEDGER, TABLE_LEDGER, TABLE_CHECKSUM = ".written.json", ".group.json", ".group.sha256"


def old_group_files(out: Path) -> list[Path]:
    return [out / TABLE_LEDGER, out / TABLE_CHECKSUM, *(out / "group").glob(f"**/{LEDGER}")]


def overview_record(out: Path, animals: Sequence[OutputPaths]) -> Record:
    noted, page = read_json_or_nothing(ledger := out / TABLE_LEDGER), out / GROUP_PAGE
    if (out / TABLE_CHECKSUM).exists():
        noted = {GROUP_TABLE: (ledger := out / TABLE_CHECKSUM).read_text()}
    # The page had no checksum, but it was written just before the table's.
    is_older = noted and page.exists() and page.stat().st_mtime <= ledger.stat().st_mtime
    if is_older and any(OldAnimal(one).has_true_dates for one in animals):
        noted[GROUP_PAGE] = checksum(page)
    scans = {one.name: source.first for one in animals if (source := Source.stored(Record.of(one)))}
    return Record(ResultFolder(out, out), "", {RESULTS: Entry(_outputs(noted))}, notes={SCANS: scans})


def group_records(out: Path) -> Iterator[Record]:
    """Yield a record for the summary and each model. Dates tell which animals have been redone since."""
    for ledger in (out / "group").glob(f"**/{LEDGER}"):
        entry = resting_on(members := _members(out, ledger.parent))
        entry.outputs = _outputs(read_json_or_nothing(ledger))
        for old in map(OldAnimal, members):
            measured = (stage.date for name, stage in old.stages.items() if name in ("measure", "change"))
            if old.has_true_dates and max(measured, default=0) > ledger.stat().st_mtime:
                entry.settings["Animals"][label(old.animal)] = ""
        yield Record(ResultFolder(out, ledger.parent), "", {RESULTS: entry})


def recon_all_record(animal: OutputPaths) -> Record | None:
    """Return the record of FreeSurfer's steps, whose outputs were listed by their checksums alone."""
    steps = read_json_or_nothing(animal.recon_all / "scripts" / "finished.json")
    if not steps or isinstance(animal, AveragePaths):
        return None
    record = Record(folder := ResultFolder(animal.out, animal.recon_all), "")
    files = {folder.key(path): Written.of(path) for path in visible_files(folder.path)}
    for name, step in ((name, step) for name, step in steps.items() if step):
        outputs = {key: written for key, written in files.items() if written.checksum in step["Made"]}
        record.stages[name] = Entry(outputs, settings={"MadeFrom": step["MadeFrom"]})
    return record


def _outputs(checksums: Mapping[str, str]) -> dict[str, Written]:
    return {name: Written(digest, 0, 0) for name, digest in checksums.items() if not LEAVING.search(name)}


def _members(out: Path, folder: Path) -> list[OutputPaths]:
    is_rate = read_json_or_nothing(folder / "model.json").get("Measure") == "rate"
    for table in (folder / "design.tsv", folder / "morph.tsv"):
        with suppress(Exception):  # the user may have changed it
            labels = {(row["participant_id"], row.get("session_id") or "n/a") for row in read_table(table)}
            animals = [
                OutputPaths.named(out, one, None if ses == "n/a" else ses) for one, ses in sorted(labels)
            ]
            averages: list[OutputPaths] = [one.average for one in animals if is_rate]
            return [*averages, *(scan for one in averages for scan in scans_of(one))] or animals
    return []
