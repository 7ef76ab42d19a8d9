"""Bringing an output folder of an earlier format up to date. No other code knows those formats."""

from pathlib import Path

from PREEMACS.migration.detection import needs_migration
from PREEMACS.outputs.dataset import FORMAT_VERSION, animal_folders, check_format


def migrate(out: Path, only_reads: bool = False) -> None:
    """Migrate the folder, and any animal that was copied into it from an older one.

    What cannot be written to, or with `only_reads` everything, is migrated in this process's memory alone.
    """
    is_old, folders = check_format(out) < FORMAT_VERSION, animal_folders(out)
    averages = dict.fromkeys(one.average for one in folders if one.session)
    animals = [one for one in (*folders, *averages) if needs_migration(one, is_old)]
    if animals or is_old:
        from PREEMACS.migration.format_1 import migrate_folder  # a slow import

        migrate_folder(out.resolve(), animals, only_reads)
