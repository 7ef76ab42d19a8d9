"""Telling what kind of image a file holds, from its name and the JSON sidecar beside it."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.formats import headers
from PREEMACS.formats.sidecars import named_entities, read_sidecar, stem
from PREEMACS.scans.contrast_agents import signs_of_agent

Contrast = Literal["t1w", "t2w"]

# Every entity of BIDS is in one of these groups, but for run, which alone numbers repeats.
OWNERS = ("sub", "ses")  # whose scan it is
PIECES = ("chunk", "hemi", "sample", "split", "voi")  # which piece of the head it shows
ENTITIES = (  # how it was acquired or processed
    *("acq", "ce", "rec", "inv", "echo", "part", "space", "flip", "mt", "desc", "res", "task", "dir", "mod"),
    *("proc", "nuc", "trc", "stain", "tracksys", "recording", "tpl", "cohort", "atlas", "seg", "scale"),
    *("den", "label"),
)
NUMBERS = (  # the fields of a sidecar in which repeats agree
    "RepetitionTime",
    "RepetitionTimeExcitation",
    "RepetitionTimePreparation",
    "EchoTime",
    "InversionTime",
    "FlipAngle",
)
# Some versions of dcm2niix add a word for the letter in an image type. Other words say nothing.
TYPE_SYNONYMS = {"P": "PHASE", "R": "REAL", "I": "IMAGINARY"}
IDLE_TYPE_WORDS = {"ORIGINAL", "PRIMARY", "M", "MAGNITUDE", "NONE", "OTHER"}
TOLERANCE = 0.02  # a scanner set to the shortest TR or TE varies it a little from run to run
MIN_T2W_ECHO_S = 0.03  # T1w echoes are under 20 ms
MAX_LABELS = 16  # a scan has far more values

# For each BIDS entity, the plain words that people and converters put in a file's name in its place.
WORDS = {
    "part": re.compile(r"ph|phase|real|imaginary"),
    "echo": re.compile(r"e(?:cho)?(\d+)"),
    "inv": re.compile(r"inv(\d)"),
    "rec": re.compile(r"nd|dis[23]d"),
    "desc": re.compile(r"brain|stripped|masked|defaced|denoised|n4|crop|cropped"),
}
PIECE_WORD = re.compile(r"(?<![a-z])(?:chunk|slab|station)[_ -]?0*(\d+)")
CONTRAST_WORD = re.compile(r"t[12]w?|unit1|flair|pdw?|t[12]map|t2starw?|bold|dwi")
MASK_WORD = re.compile(r"(brain)?mask|roi\d*|[ad]?seg|probseg|segmentation|labels?|uncertainty")


@dataclass(frozen=True)
class Kind:
    """All that is known of how an image was acquired and reconstructed."""

    entities: tuple[tuple[str, str], ...]  # a scan that lacks an entity differs from one that has it
    # A missing setting is unknown, and so agrees with any value.
    settings: tuple[tuple[str, float | str], ...]
    agent: tuple[str, ...]  # the signs of a contrast agent
    is_piece: bool  # it shows a part of the head, as a chunk does

    @classmethod
    def of(cls, path: Path, wanted: Contrast) -> "Kind":
        """Read an image's kind from its name and sidecar. Its contrast is `wanted` if neither tells."""
        settings = _settings(sidecar := read_sidecar(path))
        entities = _entities(path) | {"contrast": _contrast(path, settings) or wanted}
        agent = tuple(signs_of_agent(path, sidecar))
        return cls(tuple(sorted(entities.items())), tuple(settings.items()), agent, bool(piece_of(path)))

    def difference(self, other: "Kind") -> str | None:
        """Describe the first difference that shows two kinds are not repeats, or return None."""
        own, theirs = self._labels, other._labels
        for key in ("contrast", "contrast agent", "coverage", *ENTITIES):
            if own.get(key) != theirs.get(key):
                return f"{key} ({own.get(key) or 'none'} against {theirs.get(key) or 'none'})"
        known = dict(other.settings)
        for key, value in self.settings:
            if not _agree(value, known.get(key, value)):
                return f"{key} ({value or 'none'} against {known[key] or 'none'})"
        return None

    @property
    def _labels(self) -> dict[str, str]:
        agent, coverage = ", ".join(self.agent), "a part" if self.is_piece else "the whole"
        return dict(self.entities) | {"contrast agent": agent, "coverage": coverage}


def piece_of(path: Path) -> str:
    """Return the words by which a file's name says which piece of the head it shows, if any."""
    named = [f"{key}-{label}" for key, label in named_entities(path).items() if key in PIECES]
    return "_".join(named or PIECE_WORD.findall(stem(path).lower()))


def looks_like_mask(path: Path) -> bool:
    """Return whether a file is a mask or labels, by its name or else by how few values it holds."""
    words = _plain_words(path)
    if any(map(MASK_WORD.fullmatch, words)):
        return True
    if words and words[-1] in ("t1w", "t2w", "unit1"):  # so that a whole study need not be read
        return False
    with suppress(InputError), headers.reading(path):  # a damaged file is refused when it is read
        values = np.asarray(headers.open_image(path).dataobj[:, :, ::4])
        return len(np.unique(values[::2, ::2])) <= MAX_LABELS
    return False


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
    if "NORM" in re.split(r"[\W_]", stem(path)):  # Siemens' word. In lower case it may mean anything.
        found["rec"] = found.get("rec", "") + "norm"
    found |= {key: value for key, value in named_entities(path).items() if key in ENTITIES}
    return {key: value.lstrip("0") or "0" for key, value in found.items() if (key, value) != ("part", "mag")}


def _plain_words(path: Path) -> list[str]:
    """Return the words of a file's name, apart from BIDS entities such as `sub-T2`."""
    keys = "|".join(("run", *OWNERS, *ENTITIES))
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
    corrected = sidecar.get("NonlinearGradientCorrection")
    texts = {"ImageType": _image_type(sidecar), "NonlinearGradientCorrection": corrected}
    return numbers | {key: str(value) for key, value in texts.items() if value is not None}


def _image_type(sidecar: dict[str, Any]) -> str | None:
    """Return the words of the DICOM image type, alike for every version of dcm2niix, or None if unknown.

    Siemens' XA software puts NONE in ImageType, and the words that were there in ImageTypeText.
    """
    text = " ".join(str(sidecar.get(key) or "") for key in ("ImageType", "ImageTypeText"))
    words = {TYPE_SYNONYMS.get(word, word) for word in re.findall(r"[A-Z0-9]+", text.upper())}
    is_unknown = not words or (
        "NONE" in words and words <= IDLE_TYPE_WORDS and "ImageTypeText" not in sidecar
    )
    return None if is_unknown else " ".join(sorted(words - IDLE_TYPE_WORDS))


def _agree(one: float | str, other: float | str) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return one == other
    return math.isclose(one, other, rel_tol=TOLERANCE)
