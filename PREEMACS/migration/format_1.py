"""From format 1, which releases 0.6.0 to 0.9.0 wrote, to format 2.

The new records are written beside the old ones, and one write of the folder's description makes them count.
Only then are the old records deleted. No result is changed.
"""

import logging
import os
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from filelock import FileLock

from PREEMACS.execution.locks import locked
from PREEMACS.migration.animals import OldAnimal
from PREEMACS.migration.detection import FIRST_RECORDS, LAST_RECORD, has_old_records
from PREEMACS.migration.folders import group_records, old_group_files, overview_record, recon_all_record
from PREEMACS.migration.sentences import add_sentences
from PREEMACS.outputs.dataset import FORMAT_VERSION, check_format, describe_dataset
from PREEMACS.outputs.layout import AveragePaths, OutputPaths
from PREEMACS.outputs.record import UNSAVED

log = logging.getLogger(__name__)


def migrate_folder(out: Path, animals: Sequence[OutputPaths], only_reads: bool) -> None:
    if only_reads or not os.access(out, os.W_OK):
        for animal in animals:
            _migrate_in_memory(animal)
        return
    with FileLock(out / ".migration.lock", mode=0o666):
        is_old, migrated = check_format(out) < FORMAT_VERSION, []
        for animal in animals:
            if not os.access(animal.log if animal.log.exists() else animal.home, os.W_OK):
                _migrate_in_memory(animal)
                continue
            if has_old_records(animal) or (is_old and not animal.record_path.exists()):
                _migrate_animal(animal)
            migrated.append(OldAnimal(animal))
        if is_old:
            for record in (overview_record(out, animals), *group_records(out)):
                record.save()
            describe_dataset(out)
            log.info("%s is now in output format %d. No result has changed.", out, FORMAT_VERSION)
        old_files = [*old_group_files(out), *(path for old in migrated for path in old.record_files)]
        # Without FIRST_RECORDS the other files no longer count, and LAST_RECORD shows that some are left.
        order = {name: n - 2 for n, name in enumerate(FIRST_RECORDS)} | {LAST_RECORD: 1}
        for path in sorted(old_files, key=lambda path: order.get(path.name, 0)):
            path.unlink(missing_ok=True)


def _migrate_animal(animal: OutputPaths) -> None:
    with ExitStack() as stack:
        for name in (".run.lock", ".write.lock"):  # an earlier release may be at work
            stack.enter_context(locked(animal, name))
        UNSAVED.pop(animal.record_path, None)
        (old := OldAnimal(animal)).add_copies()
        record = old.converted()
        UNSAVED[animal.record_path] = record.as_json()
        stack.callback(UNSAVED.pop, animal.record_path)
        if not isinstance(animal, AveragePaths):
            add_sentences(record, replace(OutputPaths.called(animal.out, record.name), root=animal.home))
        if steps := recon_all_record(animal):
            steps.save()
        record.save()


def _migrate_in_memory(animal: OutputPaths) -> None:
    if animal.record_path not in UNSAVED and (has_old_records(animal) or not animal.record_path.exists()):
        with suppress(PermissionError):
            UNSAVED[animal.record_path] = OldAnimal(animal).converted().as_json()
