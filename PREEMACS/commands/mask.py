"""Skull stripping alone, from one scan to one mask."""

import logging
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from PREEMACS.anatomy.template import Template
from PREEMACS.errors import InputError
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.outputs.aside import set_aside
from PREEMACS.preprocessing.header_fixes import resizing
from PREEMACS.preprocessing.voxel_size import find_brain_of_true_size
from PREEMACS.results import MaskResult
from PREEMACS.scans.corrections import Corrections
from PREEMACS.scans.reading import read_scans
from PREEMACS.scans.scan_files import runs_in
from PREEMACS.stages.models import checked_mask_model
from PREEMACS.system.files import check_writable, checksum, copy_file

log = logging.getLogger(__name__)


def strip_skull(
    scan_path: Path, mask_path: Path, model: Path | None, voxel_size: float | Sequence[float] | None
) -> MaskResult:
    """Write a mask and its uncertainty on the grid of the scan's first run."""
    ending = next((end for end in (".nii", ".nii.gz", ".mgz") if mask_path.name.lower().endswith(end)), None)
    if not ending:
        raise InputError(f"{mask_path} is not an image's name: end it in .nii.gz, .nii or .mgz.")
    check_writable(mask_path.absolute().parent)
    map_path = mask_path.with_name(f"{mask_path.name[: -len(ending)]}_uncertainty{ending}")
    true_size = Corrections.checked(voxel_size=voxel_size).voxel_size
    runs = runs_in([scan_path], "t1w")
    networks, scan = MaskModel.read(checked_mask_model(model)), read_scans(runs.files[:1])[0]
    for path in (mask_path, map_path):
        if path.exists() and path.samefile(scan.path):
            raise InputError(f"{path} is the scan itself: give the mask another name.")
    for warning in (*runs.left_out, *scan.warnings):
        log.warning(warning)
    scan = scan.moved(resizing(scan, true_size))
    outline = find_brain_of_true_size(scan, Template(), networks, trusted=bool(true_size))
    assert outline.uncertainty and outline.uncertainty_score is not None
    mask = outline.mask_on(scan.volume)
    with TemporaryDirectory() as folder:
        drawn = {path: Path(folder, path.name) for path in (mask_path.absolute(), map_path.absolute())}
        scan.save_mask(mask, Path(folder, mask_path.name))
        scan.save_share(outline.uncertainty.resampled(scan.volume).data, Path(folder, map_path.name))
        others = [path for path in drawn if path.exists() and checksum(path) != checksum(drawn[path])]
        # An earlier mask is kept, since the user may have corrected it.
        set_aside(others, mask_path.absolute().parent, "Replaced by another mask")
        for path, new in drawn.items():
            copy_file(new, path)
    volume_ml = float(mask.sum() * scan.volume.voxel_mm3 / 1000)
    return MaskResult(mask_path, volume_ml, map_path, outline.uncertainty_score)
