"""An output folder's own copies of atlases and standard meshes."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from PREEMACS.errors import InputError
from PREEMACS.formats.gifti import write_coloured_labels
from PREEMACS.formats.integrity import is_broken
from PREEMACS.formats.surface_files import NO_LABEL, read_vertex_maps
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.aside import new_occasion, set_aside
from PREEMACS.references.atlas import Atlas, Region, SurfaceAtlas
from PREEMACS.references.file_names import entity
from PREEMACS.references.mesh_files import MeshFile, files_of
from PREEMACS.references.mesh_sources import check_spaces_dir, read_mesh_files
from PREEMACS.references.space import STANDARD, Space
from PREEMACS.system.files import atomic, checksum, copy_file, read_json, read_json_or_nothing, write_json


@dataclass(frozen=True)
class ReferenceStore:
    """The copies in OUT/sourcedata, which spare later commands the options and the network.

    Keeping another edition of an atlas sets the first aside, and outdates the animals' regions.
    """

    out: Path
    _occasion: str = field(default_factory=new_occasion, compare=False)

    @property
    def atlas_folder(self) -> Path:
        return self.out / "sourcedata" / "atlases"

    @property
    def mesh_folder(self) -> Path:
        return self.out / "sourcedata" / "spaces"

    @property
    def nmt_brain_path(self) -> Path:
        return self.atlas_folder / "NMT_T1w.nii.gz"

    @property
    def nmt_cortex_path(self) -> Path:
        return self.atlas_folder / "NMT_cortex.nii.gz"

    @property
    def has_nmt(self) -> bool:
        return self.nmt_brain_path.exists() and self.nmt_cortex_path.exists()

    @property
    def atlas_names(self) -> list[str]:
        """The names of the volume atlases that can be used, which takes their tables and NMT itself."""
        names = {_atlas_name(path) for path in self.atlas_folder.glob("seg-*_dseg.nii.gz")}
        return sorted(name for name in names if self.has_nmt and self._atlas_paths(name)[1].exists())

    @property
    def atlas_files(self) -> list[Path]:
        """The files of the volume atlases, with those of NMT if there are any."""
        atlases = [path for name in self.atlas_names for path in self._atlas_paths(name)]
        return [self.nmt_brain_path, self.nmt_cortex_path, *atlases] if atlases else []

    @property
    def surface_atlas_files(self) -> list[Path]:
        """The files of the atlases on meshes, one for each hemisphere."""
        return sorted(self.atlas_folder.glob("seg-*_hemi-?_space-*_dseg.label.gii"))

    @property
    def surface_atlas_names(self) -> list[str]:
        return sorted({_atlas_name(path) for path in self.surface_atlas_files})

    @property
    def chosen_spaces(self) -> list[Space]:
        """The standard spaces that every animal's results are written in."""
        return [space for space in STANDARD if self._choice_path(space).exists()]

    def load_atlas(self, name: str) -> Atlas:
        volume, table = self._atlas_paths(name)
        for path in (volume, table):
            if is_broken(path):
                raise InputError(f"{path} is damaged: delete it, and name the atlas again if it is your own.")
        regions = {int(number): Region(*names) for number, names in read_json(table).items()}
        return Atlas.of(name, Volume.load(volume), regions)

    def load_surface_atlases(self) -> list[SurfaceAtlas]:
        atlases = []
        for path in self.surface_atlas_files:
            space = Space.named(f"{entity(path, 'space')}:den-{entity(path, 'den')}")
            atlases.append(SurfaceAtlas.of(_atlas_name(path), space, read_vertex_maps(path)[0]))
        return atlases

    def keep_atlas(self, atlas: Atlas) -> None:
        volume, table = self._atlas_paths(atlas.name)
        names = {str(number): list(region) for number, region in atlas.regions.items()}
        if read_json_or_nothing(table) != names:
            self._set_aside([table])
            write_json(table, names)
        self.keep_volume(atlas.labels, volume)

    def keep_volume(self, volume: Volume, path: Path) -> None:
        if path.exists() and not is_broken(path):
            kept = Volume.load(path)
            if np.array_equal(kept.data, volume.data) and np.allclose(kept.affine, volume.affine, atol=1e-4):
                return
        self._set_aside([path])
        volume.save(path)

    def keep_surface_atlas(self, atlas: SurfaceAtlas) -> None:
        start = f"seg-{atlas.name}_hemi-{atlas.side}_"  # an earlier edition may be on another mesh
        path = self.atlas_folder / f"{start}{atlas.space.entities}_dseg.label.gii"
        with TemporaryDirectory() as folder:
            new = Path(folder, path.name)
            write_coloured_labels(new, atlas.labels, {0: NO_LABEL} | atlas.regions, atlas.side)
            if not path.exists() or checksum(path) != checksum(new):
                self._set_aside([kept for kept in self.surface_atlas_files if kept.name.startswith(start)])
                copy_file(new, path)

    def mesh_path(self, file: MeshFile) -> Path:
        return self.mesh_folder / file.name

    def add_meshes(self, spaces: Iterable[Space], spaces_dir: Path | None) -> None:
        """Bring in the published files that the spaces need and that the folder lacks."""
        missing = [file for space in spaces for file in files_of(space) if not self.mesh_path(file).exists()]
        if spaces_dir:
            check_spaces_dir(spaces_dir)
        for file, content in read_mesh_files(missing, spaces_dir).items():
            with atomic(self.mesh_path(file)) as partial:
                partial.write_bytes(content)

    def choose_space(self, space: Space) -> None:
        """Note that every animal is to have results in a space, and where its files came from."""
        if space not in self.chosen_spaces:
            sources = {
                file.name: f"{file.repository} at {file.repository.commit}" for file in files_of(space)
            }
            write_json(self._choice_path(space), {"Sources": sources})

    def _choice_path(self, space: Space) -> Path:
        return self.mesh_folder / f"{space.entities}.json"

    def _atlas_paths(self, name: str) -> tuple[Path, Path]:
        return self.atlas_folder / f"seg-{name}_dseg.nii.gz", self.atlas_folder / f"seg-{name}_dseg.json"

    def _set_aside(self, paths: list[Path]) -> None:
        set_aside(paths, self.out, "Replaced by another edition", self._occasion)


def _atlas_name(path: Path) -> str:
    return path.name.removeprefix("seg-").partition("_")[0]
