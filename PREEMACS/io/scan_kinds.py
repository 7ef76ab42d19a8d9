"""What kind of image a file holds, by its name and the JSON sidecar beside it."""

import json
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.io import headers
from PREEMACS.io.scan_formats import EXTENSIONS

Contrast = Literal["t1w", "t2w"]

# Repeats agree in these BIDS entities, and in these fields of their sidecars.
ENTITIES = ("acq", "ce", "rec", "inv", "echo", "part", "space", "flip", "mt", "desc", "res")
NUMBERS = (
    "RepetitionTime",
    "RepetitionTimeExcitation",
    "RepetitionTimePreparation",
    "EchoTime",
    "InversionTime",
    "FlipAngle",
)
TEXTS = ("ImageType", "ImageTypeText", "NonlinearGradientCorrection", "ContrastBolusIngredient")
TOLERANCE = 0.02  # a scanner set to the shortest TR or TE varies it a little from run to run
MIN_T2W_ECHO_S = 0.03  # T1w echoes are under 20 ms
MAX_LABELS = 16  # a scan has far more values

# The words by which people and converters tell in a file's name what BIDS tells by an entity.
WORDS = {
    "part": re.compile(r"ph|phase|real|imaginary"),
    "echo": re.compile(r"e(?:cho)?(\d+)"),
    "inv": re.compile(r"inv(\d)"),
    "rec": re.compile(r"nd|dis[23]d"),
    "ce": re.compile(r"gad|gd|mion"),
    "desc": re.compile(r"brain|stripped|masked|defaced|denoised|n4|crop|cropped"),
}
CONTRAST_WORD = re.compile(r"t[12]w?|unit1|flair|pdw?|t[12]map|t2starw?|bold|dwi")
MASK_WORD = re.compile(r"(brain)?mask|roi\d*|[ad]?seg|probseg|segmentation|labels?|uncertainty")


@dataclass(frozen=True)
class Kind:
    """All that is known of how an image was acquired and reconstructed."""

    entities: tuple[tuple[str, str], ...]  # one that is absent differs from one that is given
    settings: tuple[tuple[str, float | str], ...]  # one that is absent is unknown, and differs from none

    @classmethod
    def of(cls, path: Path, wanted: Contrast) -> "Kind":
        """Read an image's kind from its name and sidecar. Its contrast is `wanted` if neither tells."""
        settings = _settings(read_sidecar(path))
        entities = _entities(path) | {"contrast": _contrast(path, settings) or wanted}
        return cls(tuple(sorted(entities.items())), tuple(settings.items()))

    def difference(self, other: "Kind") -> str | None:
        """Describe the first difference that shows two kinds are not repeats, or return None."""
        own, theirs = dict(self.entities), dict(other.entities)
        for key in ("contrast", *ENTITIES):
            if own.get(key) != theirs.get(key):
                return f"{key} ({own.get(key, 'none')} against {theirs.get(key, 'none')})"
        known = dict(other.settings)
        for key, value in self.settings:
            if not _agree(value, known.get(key, value)):
                return f"{key} ({value or 'none'} against {known[key] or 'none'})"
        return None


def looks_like_mask(path: Path) -> bool:
    """Return whether a file is a mask or labels, by its name or else by how few values it holds."""
    words = _plain_words(path)
    if any(map(MASK_WORD.fullmatch, words)):
        return True
    if words and words[-1] in ("t1w", "t2w", "unit1"):  # which spares a study the reading
        return False
    with suppress(InputError), headers.reading(path):  # a damaged file is refused when it is read
        values = np.asarray(headers.open_image(path).dataobj[:, :, ::4])
        return len(np.unique(values[::2, ::2])) <= MAX_LABELS
    return False


def read_sidecar(path: Path) -> dict[str, Any]:
    """Read the JSON file beside an image, or return nothing if it is absent or damaged."""
    with suppress(OSError, ValueError):
        text = path.with_name(f"{stem(path)}.json").read_text("utf-8-sig", "replace")
        if isinstance(content := json.loads(text, strict=False), dict):
            return content
    return {}


def stem(path: Path) -> str:
    """Return a file's name without the extension of its image format."""
    ending = next((end for end in (*EXTENSIONS, ".img") if path.name.lower().endswith(end)), "")
    return path.name[: len(path.name) - len(ending)]


def natural_order(path: Path) -> list[str]:
    """Return a key that sorts run-2 before run-10."""
    return [part.zfill(12) for part in re.split(r"(\d+)", path.name)]


def _entities(path: Path) -> dict[str, str]:
    found = {
        key: match[match.re.groups]
        for key, pattern in WORDS.items()
        for word in _plain_words(path)
        if (match := pattern.fullmatch(word))
    }
    pairs = (word.partition("-") for word in stem(path).lower().split("_"))
    found |= {key: value for key, _, value in pairs if key in ENTITIES and value}
    return {key: value.lstrip("0") or "0" for key, value in found.items() if (key, value) != ("part", "mag")}


def _plain_words(path: Path) -> list[str]:
    """Return the words of a file's name, apart from BIDS entities such as `sub-T2`."""
    keys = "|".join(("sub", "ses", "run", *ENTITIES))
    return re.findall(r"[a-z0-9]+", re.sub(rf"(^|_)({keys})-[a-z0-9+]+", "", stem(path).lower()))


def _contrast(path: Path, settings: dict[str, float | str]) -> str | None:
    words = _plain_words(path)
    if named := [word for word in words if CONTRAST_WORD.fullmatch(word)]:
        word = words[-1] if words[-1] in ("t1w", "t2w") else named[0]  # as in T2_on_T1.nii
        return {"t1": "t1w", "t2": "t2w"}.get(word, word)
    if echo_s := settings.get("EchoTime"):
        return "t2w" if float(echo_s) >= MIN_T2W_ECHO_S else "t1w"
    return None


def _settings(sidecar: dict[str, Any]) -> dict[str, float | str]:
    if sidecar.get("ConversionSoftware") == "dcm2niix":  # it omits the field if there was no inversion
        sidecar = {"InversionTime": 0} | sidecar
    numbers = {key: float(sidecar[key]) for key in NUMBERS if isinstance(sidecar.get(key), int | float)}
    texts = {key: " ".join(re.findall(r"\w+", str(sidecar[key]))) for key in TEXTS if key in sidecar}
    return {**numbers, **texts}


def _agree(one: float | str, other: float | str) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return one == other
    return math.isclose(one, other, rel_tol=TOLERANCE)
