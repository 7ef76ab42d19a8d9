"""An output folder's template, models, atlases and spaces. It keeps copies, so later commands name none."""

import logging
import os
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import filterfalse
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock

from PREEMACS.errors import PreemacsError
from PREEMACS.io.dataset import started_animals
from PREEMACS.io.files import PARTIAL, checksum, digest_of
from PREEMACS.io.resources import SHIPPED, data_folder, is_shipped
from PREEMACS.outputs.aside import set_aside
from PREEMACS.spaces.space import YERKES, Space

if TYPE_CHECKING:
    from PREEMACS.quality.gate import Gate

PathLike = str | os.PathLike[str]
Paths = PathLike | Sequence[PathLike]
MASK_MODEL, GATE_MODEL = "mask_model", "gate_model"  # folders of OUT/sourcedata

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class References:
    """Those that a command names. Most imports wait, since they are too slow for --help."""

    template: PathLike | None = None
    mask_model: Path | None = None  # a folder
    gate_model: Path | None = None  # a file
    atlas_dir: PathLike | None = None
    atlas: Paths | None = None
    spaces: tuple[Space, ...] = ()
    spaces_dir: Path | None = None

    @property
    def mask_model_files(self) -> list[Path]:
        from PREEMACS.networks.mask_model import MaskModel

        return [path for path in MaskModel(self.mask_model).files if path.exists()] if self.mask_model else []

    def bring_into(self, out: Path, makes_regions: bool) -> None:
        """Check the template and the atlases, and then copy all that is named into OUT."""
        from PREEMACS.anatomy.template import Template, own_template_folder

        template = self.template and (
            Template() if str(self.template) == SHIPPED else Template.read(Path(self.template))
        )
        if makes_regions or self.atlas_dir or self.atlas:
            self._bring_atlases(out)
        if self.mask_model:
            _keep_copy({path.name: path for path in self.mask_model_files}, out, MASK_MODEL)
        if self.gate_model:
            self._bring_gate(self.gate_model, out)
        files = [*template.files, *template.folder.glob("template_recipe.json")] if template else []
        is_new = files and _keep_copy({path.name: path for path in files}, out, own_template_folder(out).name)
        if is_new and any(animal.path("from_template").exists() for animal in started_animals(out)):
            log.warning(
                "%s has a new template. Redo every animal with it: `preemacs surface` keeps their brain "
                "masks, and `run` or `bids` draws them again.",
                out,
            )
        for name in filter(partial(kept_model, out), ("template", MASK_MODEL, GATE_MODEL)):
            log.info("Using the %s in %s", name.replace("_", " "), kept_model(out, name))

    def choose_spaces(self, out: Path) -> PreemacsError | None:
        """Add the named spaces to those of OUT. Return why, if some have to be left out for now."""
        from PREEMACS.atlases.surface_atlases import stock_m132
        from PREEMACS.spaces.fetching import UnavailableError
        from PREEMACS.spaces.store import SpaceStore

        store, unmet = SpaceStore(out), {}
        for space in dict.fromkeys([*store.chosen, *(space for space in self.spaces if space.is_standard)]):
            try:
                store.stock([space], self.spaces_dir)
            except UnavailableError as error:
                unmet[str(space)] = error
                continue
            if space.name == YERKES.name:
                stock_m132(out)
            store.choose(space)
        if not unmet:
            return None
        log.warning("The meshes of %s are not at hand, so the run goes on without them.", ", ".join(unmet))
        return PreemacsError(
            f"The native results are whole, but there are none in {', '.join(unmet)}. "
            f"{next(iter(unmet.values()))} No surface is redone."
        )

    def _bring_gate(self, gate: Path, out: Path) -> None:
        from PREEMACS.quality.gate import GATE_FILE, GATE_TABLE

        table = {
            path.name: path for path in gate.parent.glob(GATE_TABLE)
        }  # from which it can be fitted again
        _keep_copy({GATE_FILE: gate} | table, out, GATE_MODEL)

    def _bring_atlases(self, out: Path) -> None:
        from PREEMACS.atlases.atlas import AtlasStore
        from PREEMACS.atlases.stocking import stock
        from PREEMACS.atlases.surface_atlases import custom_surface_atlases
        from PREEMACS.io.surface_files import is_surface_file

        store, files = AtlasStore(out), path_list(self.atlas)
        on_meshes = custom_surface_atlases([*filter(is_surface_file, files)], out, self.spaces_dir)
        volumes, names = [*filterfalse(is_surface_file, files)], [atlas.name for atlas in on_meshes]
        stock(store, optional_path(self.atlas_dir), volumes, names, self.spaces_dir)
        for atlas in on_meshes:
            atlas.keep_in(store)


def kept_model(out: Path, name: str) -> Path | None:
    """Return the folder with OUT's copy of a lab's own model, if it has one."""
    return folder if (folder := out / "sourcedata" / name).exists() else None


def model_digest(files: Sequence[Path]) -> str:
    """Return what tells a lab's own model from others. Ours is part of the method."""
    if all(map(is_shipped, files)):
        return SHIPPED
    return digest_of(sorted(checksum(path) for path in files if path.exists()))


def checked_mask_model(given: PathLike | None) -> Path | None:
    """Return the folder of a mask model that can be read."""
    if not given:
        return None
    from PREEMACS.networks.mask_model import MaskModel

    return MaskModel.read(None if _means_shipped(given) else Path(given)).folder


def checked_gate(given: PathLike | None) -> Path | None:
    """Return the file of a gate that can be read, given it or its folder."""
    if not given:
        return None
    from PREEMACS.quality.gate import GATE_FILE

    path = data_folder("qc") if _means_shipped(given) else Path(given).absolute()
    read_gate(path := path / GATE_FILE if path.is_dir() else path)
    return path


def read_gate(path: Path) -> "Gate":
    """Read a gate. One that reads metrics that are not measured is fitted again without them."""
    from PREEMACS.quality.gate import Gate

    if (gate := Gate.load(path)).unmeasured:
        from PREEMACS.training.gate.refit import refitted

        return refitted(gate, path)
    return gate


def path_list(given: Paths | None) -> list[Path]:
    return [Path(path) for path in ([given] if isinstance(given, str | os.PathLike) else given or [])]


def optional_path(given: PathLike | None) -> Path | None:
    return Path(given) if given else None


def _means_shipped(given: PathLike) -> bool:
    return str(given) == SHIPPED and not Path(SHIPPED).exists()


def _keep_copy(named: dict[str, Path], out: Path, name: str) -> bool:
    """Copy the files to a folder of OUT, or set that aside if they are shipped. Return whether it changed."""
    files, folder = (
        {name: path for name, path in named.items() if not is_shipped(path)},
        out / "sourcedata" / name,
    )
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_name(f".{folder.name}.lock"), mode=0o666):
        if {*map(checksum, files.values())} == {*map(checksum, folder.glob("[!.]*"))}:
            return False
        draft = folder.with_name(PARTIAL + folder.name)
        shutil.rmtree(draft, ignore_errors=True)
        for own, path in files.items():
            draft.mkdir(exist_ok=True)
            shutil.copyfile(path, draft / own)
        set_aside([folder], out, "No longer in use")  # it may be the only copy
        if files:
            draft.rename(folder)
    return True
