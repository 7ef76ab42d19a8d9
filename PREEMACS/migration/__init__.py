"""Bringing an output folder of an earlier format up to date. No other code knows those formats."""

from pathlib import Path

from PREEMACS.outputs.dataset import FORMAT_VERSION, animal_folders, check_format
from PREEMACS.outputs.layout import OutputPaths

FIRST_RECORDS = ("failure.json", "preprocess.json")  # every animal of format 1 has one, if it has a log
LAST_RECORD = "report.json"


def migrate(out: Path, only_reads: bool = False) -> None:
    """Migrate the folder, and any animal that was copied into it from an older one.

    What cannot be written to, or with `only_reads` everything, is migrated in this process's memory alone.
    """
    is_old, folders = check_format(out) < FORMAT_VERSION, animal_folders(out)
    averages = dict.fromkeys(one.average for one in folders if one.session)
    if (animals := [one for one in (*folders, *averages) if _is_of_format_1(one, is_old)]) or is_old:
        from PREEMACS.migration.format_1 import migrate_folder  # a slow import

        migrate_folder(out.resolve(), animals, only_reads)


def has_old_records(animal: OutputPaths) -> bool:
    return any((animal.log / name).exists() for name in FIRST_RECORDS)


def _is_of_format_1(animal: OutputPaths, in_old_folder: bool) -> bool:
    has_no_log = in_old_folder and not animal.record_path.exists() and animal.path("sidecar").exists()
    return has_no_log or has_old_records(animal) or (animal.log / LAST_RECORD).exists()
