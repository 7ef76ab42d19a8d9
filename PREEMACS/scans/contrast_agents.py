"""The signs that a scan was taken after a contrast agent.

dcm2niix copies none of DICOM's fields for an agent, so most often the only sign is a word that someone typed.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from PREEMACS.formats.sidecars import stem

AGENT_FIELDS = ("ContrastBolusIngredient", "ContrastBolusAgent")
DOSE_FIELDS = ("ContrastBolusVolume", "ContrastBolusTotalDose")
TYPED_FIELDS = ("SeriesDescription", "ProtocolName", "ImageComments")

AGENTS = (
    r"gd|gad|gado[a-z]*|gadavist|dotarem|magnevist|prohance|multihance|omniscan|clariscan|"
    r"mion|u?spio|feraheme|ferumoxytol|mncl|memri|manganese|contraste?|enhanced|ce|km"
)
BEFORE = r"pre|before|native?|plain|baseline"
WITHOUT = r"non?|not|un|wo|w o|without|ohne|sans|sin"
AGENT = re.compile(
    rf"\b(?:post|after ?|with ?|w )?(?:{AGENTS})\b|\bpost(?:con|c|inj[a-z]*)?\b(?! shim)|\+ c\b|\bc \+"
)
DENIAL = re.compile(rf"\b(?:{BEFORE}|{WITHOUT}) ?(?:(?:{AGENTS}|con|c|inj[a-z]*)\b ?)+|\b(?:{BEFORE})\b")
NO_AGENT = re.compile(rf"({BEFORE}|no|wo|without).*|(n|n ?[ac]|nil|null|false|off|0+|saline)?")
LABELS_OF_OTHER_THINGS = re.compile(r"(^|_)(sub|ses|ce)-[^_]*")  # ses-post may mean after an operation


def signs_of_agent(path: Path, sidecar: Mapping[str, Any]) -> list[str]:
    """Return the words for a contrast agent in a scan's name, its folder's name and its sidecar."""
    labels = [*re.findall(r"(?i)(?:^|_)ce-([^_]+)", stem(path)), *(sidecar.get(key) for key in AGENT_FIELDS)]
    typed = [stem(path), path.parent.name, *(sidecar.get(key) for key in TYPED_FIELDS)]
    signs = [agent for label in labels if (agent := _agent_named(_words(label)))]
    signs += [sign for text in typed for sign in signs_in(str(text or ""))]
    if any(isinstance(dose, int | float) and dose > 0 for dose in map(sidecar.get, DOSE_FIELDS)):
        signs.append("a dose")
    return signs


def signs_in(text: str) -> list[str]:
    """Return the words for an agent in a free text, as +C in "T1 SAG +C".

    A denial, such as "pre Gd", is no sign.
    """
    words = _words(LABELS_OF_OTHER_THINGS.sub("", text))
    if re.search(r"\b(pre|before)$", words):  # as in MION_pre
        return []
    return [sign.replace("+ ", "+").replace(" +", "+") for sign in AGENT.findall(DENIAL.sub("", words))]


def without_agent_words(text: str) -> str:
    """Remove the words for an agent, so that a protocol has one description before and after one."""
    return " ".join(AGENT.sub("", DENIAL.sub("", _words(text))).replace("+", "").split())


def _agent_named(words: str) -> str:
    """Return the words of a field that is there to name an agent, unless they say that there was none."""
    return "" if NO_AGENT.fullmatch(words) or DENIAL.search(words) else words


def _words(text: object) -> str:
    """Split a text at its punctuation, digits and capitals, so that T1postGd becomes "t 1 post gd"."""
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|\+", str(text or ""))).lower()
