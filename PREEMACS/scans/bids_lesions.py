"""Finding an animal's lesion mask in a BIDS dataset, beside its scans or among the derivatives."""

import logging
import re
from pathlib import Path

LESION = re.compile(r"_(label-l|(label|desc)-lesions?\d*)[_.](.*\.)?nii(\.gz)?$", re.IGNORECASE)
OTHER_SPACE = re.compile(r"_space-(?!(orig|T1w|individual|scanner|native)_)", re.IGNORECASE)

log = logging.getLogger(__name__)


def find_lesion_masks(root: Path, entities: list[str]) -> tuple[Path, ...]:
    """Return the masks of a subject's session, given as sub-X and perhaps ses-Y."""
    anat = Path(*entities, "anat")
    for folders in ([root / anat], [pipeline / anat for pipeline in root.glob("derivatives/*")]):
        files = sorted(path for folder in folders for path in folder.glob("[!.]*"))
        named = [path for path in files if LESION.search(path.name)]
        if native := [path for path in named if not OTHER_SPACE.search(path.name)]:
            return tuple([path for path in native if "_probseg." not in path.name] or native)
        for path in named:
            log.warning("%s is not used: a lesion mask must be in the space of the first run.", path)
    return ()
