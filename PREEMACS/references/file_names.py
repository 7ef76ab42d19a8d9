"""What the name of a user's atlas or map says."""

import re
from pathlib import Path

from PREEMACS.formats.surface_files import SIDE_WORDS

# The extension of a volume or a surface file. FreeSurfer's lh.curv has none.
ENDING = r"(\.(shape|func|label|dscalar|dtseries|dlabel))?(?<!^[lr]h)\.\w+(\.gz)?$"
# Words that give a file's animal, space or side, which the names of outputs state anew.
PLACING = "|".join([r"(sub|ses|space|den|res|tpl)-[\w+]+", *SIDE_WORDS.values()])


def entity(path: Path, *keys: str) -> str | None:
    """Return the value of the first BIDS entity in a file's name that has one of the keys.

    It is spelled as in the name, since outputs repeat it. `named_entities` gives values for comparing.
    """
    name = re.sub(r"\+(orig|acpc|tlrc)\b", "", path.name)  # AFNI's view is no part of a label
    found = re.search(rf"(?:^|[_.])(?:{'|'.join(keys)})-([A-Za-z0-9+]+)", name)
    return found[1] if found else None


def label_of(path: Path) -> str:
    """Return the letters and digits of a file's name, which the files of its two hemispheres share."""
    stem = re.sub(rf"{ENDING}|\d+k_fs_LR", "", path.name, flags=re.IGNORECASE)
    words = [word for word in re.split(r"[._ ]", stem) if not re.fullmatch(PLACING, word, re.IGNORECASE)]
    return re.sub(r"[^A-Za-z0-9]", "", "".join(word.removeprefix("desc-") for word in words))
