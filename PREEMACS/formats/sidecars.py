"""Reading the BIDS entities in an image's name, and the fields of its JSON sidecars."""

import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from PREEMACS.image.file_types import EXTENSIONS

# The last are formats that nibabel reads if a user names the file, but that no folder is searched for.
ENDINGS = (*EXTENSIONS, ".json", ".img", ".img.gz", ".nii.bz2", ".mnc", ".mnc.gz", ".par", ".head", ".brik")
IN_DATASET = re.compile(r"/sub-[^/]+(/ses-[^/]+)?/anat$")
# These may follow a label with no underscore between, as in sub-01-T1w.
TRAILING_WORDS = re.compile(r"[-. ](t[12]|run|ses|acq|mprage|anat|scan|rep).*")


def stem(path: Path) -> str:
    """Return a file's name without the extension of its image format."""
    ending = next((end for end in ENDINGS if path.name.lower().endswith(end)), "")
    return path.name[: len(path.name) - len(ending)]


def named_entities(path: Path) -> dict[str, str]:
    """Return the pairs such as run-01 in a file's name, in lower case and without leading zeros."""
    pairs = (word.partition("-") for word in stem(path).lower().split("_"))
    return {key: TRAILING_WORDS.sub("", value).lstrip("0") or "0" for key, _, value in pairs if value}


def read_sidecar(path: Path) -> dict[str, Any]:
    """Read the JSON file beside an image. In a BIDS dataset, inherited sidecars fill in what it lacks."""
    files = *_inherited(Path(os.path.normpath(path.absolute()))), path.with_name(f"{stem(path)}.json")
    return {key: value for file in files for key, value in _fields(file).items()}


def _inherited(image: Path) -> list[Path]:
    """Return the sidecars whose words are all in the image's name, from the most general to the least."""
    if not (levels := IN_DATASET.search(image.parent.as_posix())):
        return []
    words = _words(image)
    return [
        file
        for folder in image.parents[levels[0].count("/") :: -1]
        for file in sorted(folder.glob("*.json"), key=lambda file: (len(_words(file)), file))
        if _words(file) <= words and not _has_own_image(file)
    ]


def _words(path: Path) -> set[str]:
    return set(stem(path).lower().split("_"))


def _has_own_image(sidecar: Path) -> bool:
    """Return whether an image has the sidecar's name. Such a sidecar is not inherited by other images."""
    return any(os.path.lexists(sidecar.with_suffix(ending)) for ending in (".nii", ".nii.gz"))


def _fields(file: Path) -> dict[str, Any]:
    """Read a JSON object, or return nothing if the file is absent or damaged."""
    with suppress(OSError, ValueError):
        if isinstance(content := json.loads(file.read_text("utf-8-sig", "replace"), strict=False), dict):
            return content
    return {}
