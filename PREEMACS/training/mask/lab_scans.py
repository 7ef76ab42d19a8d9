"""A lab's folder of scans, some with masks. All of it is checked before any training."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

from scipy.spatial import KDTree

from PREEMACS.errors import InputError
from PREEMACS.formats.sidecars import stem
from PREEMACS.image.file_types import EXTENSIONS, stored_parts
from PREEMACS.image.volume import Volume
from PREEMACS.preprocessing.mask_check import check_placement
from PREEMACS.scans.masks import Mask, is_mask
from PREEMACS.scans.reading import Scan, read_scans
from PREEMACS.scans.scan_files import scan_files

MASK_ENDING = re.compile(r"[_.-]((space-orig_)?desc-brain_|brain_?)?mask$", re.IGNORECASE)
CONTRAST_ENDING = re.compile(r"(_desc-preproc)?_T[12]w$")
UNCERTAINTY_ENDINGS = ("_uncertainty", "maskuncertainty_probseg")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LabScan:
    """A scan and its mask. Only the paths are kept, so that a large folder fits in memory."""

    path: Path
    mask_path: Path | None

    @property
    def files(self) -> list[Path]:
        return [part for path in (self.path, self.mask_path) if path for part in stored_parts(path)]

    def scan(self) -> Scan:
        return read_scans([self.path])[0]

    def mask(self, grid: Volume) -> Volume:
        """Return the mask on the scan's `grid`. The file may differ from it only in storage order."""
        assert self.mask_path
        mask = Mask.read(self.mask_path).volume
        offset_mm = KDTree(mask.corners_mm()).query(grid.corners_mm())[0].max()
        if sorted(mask.shape) != sorted(grid.shape) or offset_mm > grid.spacing_mm.min() / 2:
            raise InputError(
                f"{self.mask_path} ({_described(mask)}) is not on the grid of {self.path} "
                f"({_described(grid)}): draw the mask on that scan."
            )
        return grid.like(mask.resampled(grid, order=0).data > 0)


def read_lab_scans(folder: Path) -> list[LabScan]:
    """Check a folder's scans, and pair each NAME_mask with the scan NAME, NAME_T1w or NAME_T2w."""
    if folder.is_file():
        raise InputError(f"{folder} is a file: pass the folder that holds the scans and their masks.")
    if nested := images_in(folder, "*/**/*"):
        raise InputError(f"{nested[0]} is in a subfolder: put every scan and mask, or links, in {folder}.")
    if scan_files([folder]) == [folder]:
        raise InputError(f"{folder} holds DICOM files, and no scan beside them: convert each scan to NIfTI.")
    files = [path for path in scan_files([folder]) if not stem(path).endswith(UNCERTAINTY_ENDINGS)]
    scans = [path for path in files if not MASK_ENDING.search(stem(path))]
    masks: dict[Path, Path] = {}
    for mask in (path for path in files if path not in scans):
        scan = _owner(mask, scans)
        if masks.setdefault(scan, mask) != mask:
            raise InputError(f"{mask} and {masks[scan].name} are both masks of {scan.name}: remove one.")
    if not scans:
        raise InputError(f"{folder} holds no scan: put the scans beside their masks.")
    found = [LabScan(scan, masks.get(scan)) for scan in scans]
    for case in found:
        runs = read_scans([case.path])
        volume = runs[0].volume
        for warning in runs[0].warnings:
            log.warning(warning)
        if len(runs) > 1:
            log.warning("Only the first volume of %s is used.", case.path)
        if is_mask(volume.data):
            raise InputError(f"{case.path} looks like a mask: name it as its scan, with _mask at the end.")
        if case.mask_path:
            check_placement(case.mask(volume), volume, case.mask_path, case.path)
            for warning in Mask.read(case.mask_path).warnings:
                log.warning(warning)
    return found


def images_in(folder: Path, pattern: str = "*") -> list[Path]:
    return sorted(path for path in folder.glob(pattern) if path.name.lower().endswith(EXTENSIONS))


def _owner(mask: Path, scans: list[Path]) -> Path:
    name = MASK_ENDING.sub("", stem(mask))
    owners = [scan for scan in scans if stem(scan) == name]
    owners = owners or [scan for scan in scans if CONTRAST_ENDING.sub("", stem(scan)) == name]
    if len(owners) == 1:
        return owners[0]
    problem = f"could belong to {' or '.join(scan.name for scan in owners)}" if owners else "has no scan"
    raise InputError(f"{mask} {problem}: name it as its one scan, with _mask at the end.")


def _described(volume: Volume) -> str:
    centre = ", ".join(f"{mm:.1f}" for mm in volume.corners_mm().mean(0))
    return f"{' x '.join(map(str, volume.shape))} voxels around {centre} mm"
