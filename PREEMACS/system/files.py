"""Writing files so that nobody ever sees half of one."""

import csv
import hashlib
import io
import json
import os
import re
import secrets
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any, TextIO

from filelock import FileLock

from PREEMACS.errors import InputError

PARTIAL = ".partial-"
SETTLED_SECONDS = 2.5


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


def link_file(source: Path, destination: Path) -> None:
    """Give a file a second name that is free, or copy it with its date where the disk has no links."""
    destination.parent.mkdir(parents=True, exist_ok=True)
    try:
        destination.hardlink_to(source.resolve())
    except FileExistsError:
        raise
    except OSError:
        copy_file(source, destination)
        shutil.copystat(source, destination)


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


def write_table(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    with atomic(path) as partial, partial.open("w", encoding="utf-8", errors="replace", newline="") as stream:
        _write_rows(stream, rows)


def table_text(rows: Iterable[Mapping[str, Any]]) -> str:
    _write_rows(stream := io.StringIO(), rows)
    return stream.getvalue()


def _write_rows(stream: TextIO, rows: Iterable[Mapping[str, Any]]) -> None:
    """Write a BIDS table with the first row's columns, n/a for None, and no cell that a spreadsheet runs."""
    rows, writer = iter(rows), csv.writer(stream, delimiter="\t", lineterminator="\n")
    first = next(rows)
    writer.writerow(map(_cell, first))
    for row in chain([first], rows):
        if not row.keys() <= first.keys():
            raise ValueError(f"the first row has no {min(row.keys() - first.keys())}")
        writer.writerow([_cell(row.get(name, "")) for name in first])


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.6g}"
    return as_text(value) if isinstance(value, str) else "n/a" if value is None else value


@lru_cache(4096)
def as_text(text: str) -> str:
    """Mark what a spreadsheet would take for a formula."""
    if re.fullmatch(r"[+-]\d*\.?\d+([eE][+-]?\d+)?", text):
        return text
    return re.sub(r"(^\s*|[,;])(?=[-=+@])", r"\1'", text)  # a spreadsheet would run it, also after , or ;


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


def digest_of(content: Any) -> str:
    """Return a short checksum of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def checksum(path: Path) -> str:
    """Return the SHA-256 of a file's content, or of the contents of a folder's files."""
    if path.is_dir():
        return hashlib.sha256("".join(sorted(map(checksum, visible_files(path)))).encode()).hexdigest()
    found = path.stat()
    # A file that is written twice within one tick of its disk's clock keeps its dates.
    is_settled = time.time() - max(found.st_mtime, found.st_ctime) > SETTLED_SECONDS
    marks = found.st_dev, found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
    return _remembered_digest(path, marks) if is_settled else _digest(path)


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@lru_cache(1024)
def _remembered_digest(path: Path, _marks: tuple[int, ...]) -> str:
    return _digest(path)
