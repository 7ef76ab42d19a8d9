"""Skull stripping alone, from one scan to one mask."""

import logging
from pathlib import Path

from PREEMACS.anatomy.template import Template
from PREEMACS.errors import InputError
from PREEMACS.io.files import check_writable
from PREEMACS.io.scans import read_scans

log = logging.getLogger(__name__)


def strip_skull(scan_path: Path, mask_path: Path) -> float:
    """Write the mask on the scan's own grid, and return its volume in ml. Of repeats, the first is used."""
    if not mask_path.name.lower().endswith((".nii", ".nii.gz", ".mgz")):
        raise InputError(f"{mask_path} is not an image's name: end it in .nii.gz, .nii or .mgz.")
    check_writable(mask_path.absolute().parent)
    scan = read_scans([scan_path])[0]
    if mask_path.exists() and mask_path.samefile(scan.path):
        raise InputError(f"{mask_path} is the scan itself: give the mask another name.")
    for warning in scan.warnings:
        log.warning(warning)
    from PREEMACS.preprocessing.brain_mask import find_brain

    mask = find_brain(scan, Template()).mask_on(scan.volume)
    scan.save_mask(mask, mask_path)
    return mask.sum() * scan.volume.voxel_mm3 / 1000
