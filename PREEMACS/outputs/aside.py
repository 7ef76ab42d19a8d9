"""Setting files aside: the one way to clear a place without losing what was there."""

import logging
import os
import secrets
import shutil
import time
from collections.abc import Iterable
from pathlib import Path

from PREEMACS.outputs.layout import SET_ASIDE
from PREEMACS.system.files import checksum, copy_file

log = logging.getLogger(__name__)


def new_occasion() -> str:
    """Return a new name for a folder of files that are set aside together."""
    return f"{time.strftime('%Y%m%dT%H%M%S')}_{secrets.token_hex(2)}"


def place_aside(path: Path, out: Path, occasion: str) -> Path:
    """Return where a file goes: its own path in OUT, under the occasion's folder."""
    return out / SET_ASIDE / occasion / Path(*path.parts[len(out.parts) if out in path.parents else -3 :])


def set_aside(
    paths: Iterable[Path], out: Path, why: str, occasion: str | None = None, keeps: bool = False
) -> list[Path]:
    """Move those files and folders that exist, and return their new paths. `why` starts the warning.

    With `keeps`, the files are copied, for a caller that goes on to change them.
    """
    occasion = occasion or new_occasion()
    moves = {path: place_aside(path, out, occasion) for path in paths if os.path.lexists(path)}
    copy_aside(moves if keeps else (), out, occasion)
    is_news = {path: keeps or _move(path, place, out) for path, place in moves.items()}
    if told := [path for path in moves if is_news[path]]:
        more = f" and {len(told) - 1} more are" if len(told) > 1 else " is"
        log.warning("%s: %s%s kept in %s.", why, told[0].name, more, out / SET_ASIDE / occasion)
    return list(moves.values())


def copy_aside(paths: Iterable[Path], out: Path, occasion: str) -> None:
    """Keep copies of files that stay where they are."""
    for path in filter(Path.is_file, paths):
        copy_file(path, place := place_aside(path, out, occasion))
        shutil.copystat(path, place)


def _move(path: Path, place: Path, out: Path) -> bool:
    """Move a file or folder, and return whether any of it had not been set aside already."""
    if path.is_dir() and not path.is_symlink():
        moved = [_move(inner, place / inner.name, out) for inner in sorted(path.iterdir())]
        path.rmdir()
        return any(moved)
    if path.is_file() and place.is_file() and checksum(path) == checksum(place):
        path.unlink()
        return False
    if os.path.lexists(place):
        place = place_aside(path, out, new_occasion())
    place.parent.mkdir(parents=True, exist_ok=True)
    if path.is_symlink() and path.is_file():  # a relative link would lead nowhere from there
        copy_file(path, place)
        path.unlink()
    else:
        shutil.move(path, place)
    return True
