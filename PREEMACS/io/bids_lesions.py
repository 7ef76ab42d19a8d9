"""Finding an animal's lesion mask in a BIDS dataset, beside its scans or among the derivatives."""

import logging
import re
from pathlib import Path

from PREEMACS.errors import InputError

LESION = re.compile(r"_(label-l|(label|desc)-lesions?\d*)[_.](.*\.)?nii(\.gz)?$", re.IGNORECASE)
OTHER_SPACE = re.compile(r"_space-(?!(orig|T1w|individual|scanner|native)_)", re.IGNORECASE)

log = logging.getLogger(__name__)


def find_lesion_mask(root: Path, entities: list[str]) -> Path | None:
    """Return the mask of a subject's session, given as sub-X and perhaps ses-Y, if it has one."""
    anat = Path(*entities, "anat")
    for folders in ([root / anat], [pipeline / anat for pipeline in root.glob("derivatives/*")]):
        files = sorted(path for folder in folders for path in folder.glob("[!.]*"))
        named = [path for path in files if LESION.search(path.name)]
        native = [path for path in named if not OTHER_SPACE.search(path.name)]
        if len(native) > 1:
            raise InputError(f"{native[0]} and {native[1]} outline lesions of one scan: join them in one.")
        if native:
            return native[0]
        for path in named:
            log.warning("%s is not used: a lesion mask must be in the space of the first run.", path)
    return None
