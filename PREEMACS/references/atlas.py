"""An atlas, and the folder in OUT that holds those in use."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.formats.integrity import is_broken
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.aside import new_occasion, set_aside
from PREEMACS.system.files import read_json, read_json_or_nothing, write_json

LEVELS = range(1, 7)
CHARM, SARM = (tuple(f"{family}{level}" for level in LEVELS) for family in ("CHARM", "SARM"))
PUBLISHED = (*CHARM, "D99", *SARM)
M132 = "M132"  # which is on the Yerkes19 mesh, and comes with it


class Region(NamedTuple):
    name: str
    full_name: str | None = None


@dataclass(frozen=True)
class Atlas:
    name: str
    labels: Volume  # whole numbers in NMT v2 space, with 0 for none
    regions: dict[int, Region]  # each label that occurs, with a name of its own

    @classmethod
    def of(cls, name: str, labels: Volume, known: dict[int, Region]) -> "Atlas":
        data = labels.data.round().astype("i4")
        regions = {int(n): known.get(n, Region(f"region_{n}")) for n in np.unique(data[data > 0])}
        names = [region.name for region in regions.values()]
        twins = {n: r._replace(name=f"{r.name}_{n}") for n, r in regions.items() if names.count(r.name) > 1}
        return cls(name, labels.like(data.astype(np.min_scalar_type(data.max()))), regions | twins)


@dataclass(frozen=True)
class AtlasStore:
    """An output folder's own copies of its atlases, so that later animals need no option or network."""

    out: Path
    _occasion: str = field(default_factory=new_occasion, compare=False)

    @property
    def folder(self) -> Path:
        return self.out / "sourcedata" / "atlases"

    @property
    def brain_path(self) -> Path:
        """The file with NMT's skull-stripped T1w."""
        return self.folder / "NMT_T1w.nii.gz"

    @property
    def cortex_path(self) -> Path:
        return self.folder / "NMT_cortex.nii.gz"

    @property
    def has_space(self) -> bool:
        return self.brain_path.exists() and self.cortex_path.exists()

    @property
    def names(self) -> list[str]:
        found = (path.name[4 : -len("_dseg.nii.gz")] for path in self.folder.glob("seg-*_dseg.nii.gz"))
        return sorted(name for name in found if self.has_space and self._paths(name)[1].exists())

    @property
    def files(self) -> list[Path]:
        atlases = [path for name in self.names for path in self._paths(name)]
        return [self.brain_path, self.cortex_path, *atlases] if atlases else []

    @property
    def surface_files(self) -> list[Path]:
        """The atlases on standard meshes, with a file for each hemisphere."""
        return sorted(self.folder.glob("seg-*_hemi-?_space-*_dseg.label.gii"))

    @property
    def surface_names(self) -> list[str]:
        return sorted({path.name[4:].partition("_")[0] for path in self.surface_files})

    def load(self, name: str) -> Atlas:
        volume, table = self._paths(name)
        if broken := [*filter(is_broken, (volume, table))]:
            raise InputError(
                f"{broken[0]} is damaged: delete it, and name the atlas again if it is your own."
            )
        regions = {int(number): Region(*names) for number, names in read_json(table).items()}
        return Atlas.of(name, Volume.load(volume), regions)

    def put(self, atlas: Atlas) -> None:
        """Keep an atlas. Another edition of that name is set aside, and outdates the animals' regions."""
        volume, table = self._paths(atlas.name)
        names = {str(number): [*region] for number, region in atlas.regions.items()}
        if read_json_or_nothing(table) != names:
            self.make_way([table])
            write_json(table, names)
        self.put_volume(atlas.labels, volume)

    def put_volume(self, volume: Volume, path: Path) -> None:
        if path.exists() and not is_broken(path):
            kept = Volume.load(path)
            if np.array_equal(kept.data, volume.data) and np.allclose(kept.affine, volume.affine, atol=1e-4):
                return
        self.make_way([path])
        volume.save(path)

    def make_way(self, paths: list[Path]) -> None:
        set_aside(paths, self.out, "Replaced by another edition", self._occasion)

    def _paths(self, name: str) -> tuple[Path, Path]:
        return self.folder / f"seg-{name}_dseg.nii.gz", self.folder / f"seg-{name}_dseg.json"
