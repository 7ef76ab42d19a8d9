"""Where the files of NMT v2 lie, in AFNI's release and in a TemplateFlow home."""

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

SPACE = "NMT31Sym"
# Every file that we download, with the MD5 in its git-annex key at github.com/templateflow/tpl-NMT31Sym.
TEMPLATEFLOW_MD5 = {
    "tpl-NMT31Sym_res-2_desc-brain_T1w.nii.gz": "3659ef424ce05a0dbefed4cb3cd52ff3",
    "tpl-NMT31Sym_res-2_atlas-D99_dseg.nii.gz": "64450317c92eb4021fdc638b306b3352",
    "tpl-NMT31Sym_res-2_atlas-CHARM_desc-level1_dseg.nii.gz": "383c0271758ba40b6734f6d5b3cd2a43",
    "tpl-NMT31Sym_res-2_atlas-CHARM_desc-level2_dseg.nii.gz": "297d784657b88bf87e1c1c2eb131f957",
    "tpl-NMT31Sym_res-2_atlas-CHARM_desc-level3_dseg.nii.gz": "78afb52611cb7f0dcdb2d3b0e98fe339",
    "tpl-NMT31Sym_res-2_atlas-CHARM_desc-level4_dseg.nii.gz": "0842eb88f9a99e284393cd76627dbe78",
    "tpl-NMT31Sym_res-2_atlas-CHARM_desc-level5_dseg.nii.gz": "edf8069fd38d85c51bfee355d84798f4",
    "tpl-NMT31Sym_res-2_atlas-CHARM_desc-level6_dseg.nii.gz": "e7020fbaefc98d61a213576211913415",
    "tpl-NMT31Sym_res-2_atlas-SARM_desc-level1_dseg.nii.gz": "ba42dd01237c0e1aae464af0a85a27af",
    "tpl-NMT31Sym_res-2_atlas-SARM_desc-level2_dseg.nii.gz": "5ab0a9fc3672bbd371c020f607bf636a",
    "tpl-NMT31Sym_res-2_atlas-SARM_desc-level3_dseg.nii.gz": "f91c02e049b2cae3b9002ae0172f19aa",
    "tpl-NMT31Sym_res-2_atlas-SARM_desc-level4_dseg.nii.gz": "76e2d6f11f04cab54b8493ee14a71b21",
    "tpl-NMT31Sym_res-2_atlas-SARM_desc-level5_dseg.nii.gz": "5be12c1768bb201db2565c48d84b86aa",
    "tpl-NMT31Sym_res-2_atlas-SARM_desc-level6_dseg.nii.gz": "81136d4449f2beb55f44fb2e00b0968c",
}


@dataclass(frozen=True)
class Release:
    """The files of NMT v2 that were found. An atlas is a volume, or one level of its family's volume."""

    t1: Path | None
    mask: Path | None  # if the T1w has its skull
    volumes: dict[str, Path]
    tables: dict[str, Path]

    def brain(self) -> Volume:
        assert self.t1
        t1 = read_as_stored(self.t1).volume
        mask = read_as_stored(self.mask).volume.resampled(t1, order=0) if self.mask else t1
        return t1.like(t1.data * (mask.data > 0))

    def atlases(self, names: Iterable[str]) -> list[Atlas]:
        read, found = cache(read_levels), []
        for name in (name for name in names if name in self.volumes):
            levels, level = read(self.volumes[name]), _family_and_level(name)[1]
            regions = read_regions(self.tables[name]) if name in self.tables else {}
            found.append(Atlas.of(name, levels[int(level) - 1 if len(levels) > 1 else 0], regions))
        return found


def afni_release(folder: Path) -> Release:
    """Find AFNI's NMT v2 release, given its folder, the one above, or that of one resolution."""
    places = [*folder.glob("NMT*_SS.nii*"), *folder.glob("*/NMT*_SS.nii*"), *folder.glob("*/*/NMT*_SS.nii*")]
    places.sort(key=lambda path: ("_asym" in path.name, "_05mm" not in path.name, path))
    t1 = _first(path for path in places if _first(path.parent.glob("CHARM_in_*.nii*")))
    if not t1:
        raise InputError(
            f"{folder} has no NMT_v2*_SS.nii.gz with a CHARM_in_*.nii.gz beside it: "
            "pass the unpacked folder of AFNI's NMT v2 release, such as NMT_v2.0_sym."
        )
    volumes, tables = {}, {}
    for name in PUBLISHED:
        family, level = _family_and_level(name)
        table = f"tables_{family}/" + (f"{family}_key_{level}.txt" if level else f"{family}*label*.txt")
        volumes[name] = _first(sorted(t1.parent.glob(f"{family}*_in_*.nii*")))
        tables[name] = _first(sorted(t1.parent.parent.glob(table)))
    return Release(t1, None, _found(volumes), _found(tables))


def templateflow_release(home: Path) -> Release:
    """Find the downloaded files of a TemplateFlow home, at either resolution. The rest are empty."""

    def first(*endings: str) -> Path | None:
        return _first(templateflow_path(home, f"res-{n}_{end}.nii.gz") for end in endings for n in (2, 1))

    volumes = {name: first(_entities(name), f"atlas-{_family_and_level(name)[0]}_dseg") for name in PUBLISHED}
    tables = {name: _first([templateflow_path(home, f"{_entities(name)}.tsv")]) for name in PUBLISHED}
    stripped, mask = first("desc-brain_T1w"), first("desc-brain_mask")
    t1 = stripped or (first("T1w") if mask else None)
    return Release(t1, None if stripped else mask, _found(volumes), _found(tables))


def templateflow_needs(home: Path) -> list[Path]:
    """Return the files that must still be downloaded to complete the release."""
    release = templateflow_release(home)
    endings = [] if release.t1 else ["desc-brain_T1w"]
    endings += [_entities(name) for name in PUBLISHED if name not in release.volumes]
    return [templateflow_path(home, f"res-2_{ending}.nii.gz") for ending in endings]


def fetched_home(folder: Path) -> Path:
    """Return the TemplateFlow home in a folder that `preemacs fetch` fills."""
    return folder / "templateflow"


def templateflow_folder(home: Path) -> Path:
    return home / f"tpl-{SPACE}"


def templateflow_path(home: Path, ending: str) -> Path:
    return templateflow_folder(home) / f"tpl-{SPACE}_{ending}"


def _entities(name: str) -> str:
    family, level = _family_and_level(name)
    return f"atlas-{family}_desc-level{level}_dseg" if level else f"atlas-{family}_dseg"


def _family_and_level(name: str) -> tuple[str, str]:
    """Split an atlas's name into its family and its level, which may be empty."""
    return (name, "") if name == "D99" else (name[:-1], name[-1])


def _first(paths: Iterable[Path]) -> Path | None:
    return next(filter(has_content, paths), None)


def _found(paths: dict[str, Path | None]) -> dict[str, Path]:
    return {name: path for name, path in paths.items() if path}
