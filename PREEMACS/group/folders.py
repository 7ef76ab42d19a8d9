"""The names of the folders in OUT/group."""

import re
from itertools import count
from pathlib import Path

from PREEMACS.group.contrasts import label_of
from PREEMACS.group.formula import RANDOM_TERM
from PREEMACS.group.model import Model
from PREEMACS.group.settings import GroupSettings
from PREEMACS.outputs.layout import bids_label
from PREEMACS.system.files import digest_of, read_json_or_nothing

MODEL_RECORD = "model.json"
MAX_SUBSET_LETTERS = 40  # a longer list of labels is replaced by its checksum


def subset_folder(out: Path, settings: GroupSettings) -> Path:
    """Return the folder for the summary of some animals, which never replaces that of the whole study."""
    parts = []
    for entity, given in (("sub", settings.subjects), ("ses", settings.sessions)):
        # A + separates the labels, so one within a label becomes a -.
        if labels := {bids_label(label, entity).replace("+", "-") for label in given}:
            parts.append(f"{entity}-{'+'.join(sorted(labels))}")
    name = "_".join(parts)
    return out / "group" / f"subset_{name if len(name) <= MAX_SUBSET_LETTERS else digest_of(name)[:8]}"


def model_folder(out: Path, model: Model) -> Path:
    """Return the folder that the user named, or else the first for the formula that holds no other model."""

    def folder(label: str) -> Path:
        return out / "group" / f"model-{bids_label(label, 'model')}"

    def is_free(path: Path) -> bool:
        return read_json_or_nothing(path / MODEL_RECORD).get("Request", model.request) == model.request

    space = str(model.space).replace(":den-", "den")
    if name := model.settings.name:
        return folder(name + space if len(model.settings.spaces) > 1 else name)
    start = _label_from_options(model) + (space if model.space.is_standard else "")
    return next(filter(is_free, (folder(f"{start}v{n}" if n > 1 else start) for n in count(1))))


def _label_from_options(model: Model) -> str:
    """Spell a model as a BIDS label: thickness ~ group * age becomes thicknessGroupByAgeFwhm3."""
    settings, formula = model.settings, model.formula
    words = [f"compare {settings.compare}"] if settings.compare else []
    terms = RANDOM_TERM.sub("slopes" if formula.has_slopes else "repeated", formula.text)
    words.append(re.sub("[*:]", " by ", terms))
    if settings.equal_variance:
        words.append("equal variance")
    words += [f"ses {session}" for session in sorted(settings.sessions)]
    return label_of(" ".join([*words, *model.atlases, f"fwhm {settings.fwhm_mm:g}"]))
