"""The files of NMT v2 and its atlases, and where they lie in AFNI's release."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.image.volume import Volume
from PREEMACS.references.atlas import PUBLISHED, Atlas
from PREEMACS.references.label_files import read_levels
from PREEMACS.references.region_names import read_regions
from PREEMACS.scans.reading import read_as_stored
from PREEMACS.system.files import has_content


@dataclass(frozen=True)
class Release:
    """The files of NMT v2 that were found. An atlas is a volume, or one level of its family's volume."""

    t1: Path | None
    mask: Path | None  # if the T1w has its skull
    volumes: dict[str, Path]  # by the atlas's name
    tables: dict[str, Path]

    def brain(self) -> Volume:
        """Read the T1w without its skull."""
        assert self.t1
        t1 = read_as_stored(self.t1).volume
        mask = read_as_stored(self.mask).volume.resampled(t1, order=0) if self.mask else t1
        return t1.like(t1.data * (mask.data > 0))

    def atlases(self, names: Iterable[str]) -> list[Atlas]:
        """Read the named atlases, and pass over any that the release lacks."""
        read_once, found = cache(read_levels), []
        for name in names:
            if name in self.volumes:
                levels = read_once(self.volumes[name])
                level = int(family_and_level(name)[1]) if len(levels) > 1 else 1
                regions = read_regions(self.tables[name]) if name in self.tables else {}
                found.append(Atlas.of(name, levels[level - 1], regions))
        return found


def afni_release(folder: Path) -> Release:
    """Find AFNI's NMT v2 release, given its folder, the one above, or that of one resolution."""
    places = [*folder.glob("NMT*_SS.nii*"), *folder.glob("*/NMT*_SS.nii*"), *folder.glob("*/*/NMT*_SS.nii*")]
    places.sort(key=lambda path: ("_asym" in path.name, "_05mm" not in path.name, path))
    t1 = first_with_content(t1 for t1 in places if first_with_content(t1.parent.glob("CHARM_in_*.nii*")))
    if not t1:
        raise InputError(
            f"{folder} has no NMT_v2*_SS.nii.gz with a CHARM_in_*.nii.gz beside it: "
            "pass the unpacked folder of AFNI's NMT v2 release, such as NMT_v2.0_sym."
        )
    volumes, tables = {}, {}
    for name in PUBLISHED:
        family, level = family_and_level(name)
        if volume := first_with_content(sorted(t1.parent.glob(f"{family}*_in_*.nii*"))):
            volumes[name] = volume
        pattern = f"{family}_key_{level}.txt" if level else f"{family}*label*.txt"
        if table := first_with_content(sorted(t1.parent.parent.glob(f"tables_{family}/{pattern}"))):
            tables[name] = table
    return Release(t1, None, volumes, tables)


def family_and_level(name: str) -> tuple[str, str]:
    """Split a published atlas's name into its family and its level, which is empty for D99."""
    return (name, "") if name == "D99" else (name[:-1], name[-1])


def first_with_content(paths: Iterable[Path]) -> Path | None:
    return next(filter(has_content, paths), None)
