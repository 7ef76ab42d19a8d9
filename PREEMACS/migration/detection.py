"""Telling whether an animal is stored in format 1. Every command asks, so this loads nothing slow."""

from PREEMACS.outputs.layout import OutputPaths

FIRST_RECORDS = ("failure.json", "preprocess.json")  # every animal of format 1 has one, if it has a log
LAST_RECORD = "report.json"  # a migration deletes it last, so it marks one that was interrupted


def has_old_records(animal: OutputPaths) -> bool:
    return any((animal.log / name).exists() for name in FIRST_RECORDS)


def needs_migration(animal: OutputPaths, in_old_folder: bool) -> bool:
    has_no_log = in_old_folder and not animal.record_path.exists() and animal.path("sidecar").exists()
    return has_no_log or has_old_records(animal) or (animal.log / LAST_RECORD).exists()
