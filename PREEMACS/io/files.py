"""Writing files so that nobody ever sees half of one."""

import csv
import hashlib
import io
import json
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock

from PREEMACS.errors import InputError

PARTIAL = ".partial-"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a hidden path with the same extension, and move it to `path` on success."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{PARTIAL}{secrets.token_hex(4)}-{path.name}")
    try:
        yield partial
        with partial.open("rb+") as stream:
            os.fsync(stream)  # or a power cut could leave an empty file under the final name
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def copy_file(source: Path, destination: Path) -> None:
    with atomic(destination) as partial:
        shutil.copyfile(source, partial)


def make_once(paths: Sequence[Path], make: Callable[[], object]) -> None:
    """Call `make` unless its files exist. Of several processes, one does it while the others wait."""
    if not all(path.exists() for path in paths):
        paths[0].parent.mkdir(parents=True, exist_ok=True)
        with FileLock(paths[0].with_name(".lock"), mode=0o666):
            if not all(path.exists() for path in paths):
                make()


def keep_as_earlier(folder: Path) -> None:
    """Rename a folder to the first free NAME-earlierN, to make way for a new one."""
    folder.rename(next(kept for n in count(1) if not (kept := Path(f"{folder}-earlier{n}")).exists()))


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written to, without making it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"{existing} is not a folder that can be written to: choose another place.")


def write_text(path: Path, text: str) -> None:
    with atomic(path) as partial:
        partial.write_text(text, "utf-8", "replace", "\n")  # a file's name need not be Unicode


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    return json.loads(path.read_text(encoding="utf-8"))


def read_json_or_nothing(path: Path) -> dict[str, Any]:
    """Read a JSON object, or return an empty one if the file is missing or damaged."""
    with suppress(FileNotFoundError, ValueError):
        if isinstance(content := read_json(path), dict):
            return content
    return {}


def write_table(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    write_text(path, table_text(rows))


def table_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """Format rows as a BIDS table, with n/a for None and no cell that a spreadsheet would run."""

    def cell(value: Any) -> Any:
        if isinstance(value, str) and not re.fullmatch(r"[+-]\d*\.?\d+([eE][+-]?\d+)?", value):
            # A spreadsheet would run it, also after splitting it at , or ;
            return re.sub(r"(^\s*|[,;])(?=[-=+@])", r"\1'", value)
        return "n/a" if value is None else f"{value:.6g}" if isinstance(value, float) else value

    stream = io.StringIO()
    writer = csv.DictWriter(stream, list(rows[0]), delimiter="\t", lineterminator="\n")
    writer.writerow({name: cell(name) for name in rows[0]})
    writer.writerows({name: cell(value) for name, value in row.items()} for row in rows)
    return stream.getvalue()


def read_table(path: Path) -> list[dict[str, str]]:
    """Read a table that `write_table` wrote."""
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream, delimiter="\t"))


def has_content(path: Path) -> bool:
    """Return whether a path is a readable file, and not an empty placeholder."""
    return os.access(path, os.R_OK) and path.is_file() and path.stat().st_size > 0


def visible_files(path: Path) -> Iterable[Path]:
    """Return the files at any depth of a folder, in no order. A file stands for itself."""
    return (file for file in path.rglob("[!.]*") if file.is_file()) if path.is_dir() else [path]


def checksum(path: Path) -> str:
    """Return the SHA-256 of a file's content, or of the contents of a folder's files."""
    if path.is_dir():
        return hashlib.sha256("".join(sorted(map(checksum, visible_files(path)))).encode()).hexdigest()
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
