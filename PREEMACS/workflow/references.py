"""An output folder's template, models, atlases and spaces. It keeps copies, so later commands name none."""

import logging
import shutil
from dataclasses import dataclass
from functools import partial
from itertools import filterfalse
from pathlib import Path

from filelock import FileLock

from PREEMACS.errors import PreemacsError
from PREEMACS.outputs.aside import set_aside
from PREEMACS.outputs.dataset import started_animals
from PREEMACS.references.space import YERKES, Space
from PREEMACS.stages.models import GATE_MODEL, MASK_MODEL, kept_model
from PREEMACS.system.files import PARTIAL, checksum
from PREEMACS.system.paths import PathLike, Paths, optional_path, path_list
from PREEMACS.system.resources import SHIPPED, is_shipped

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
        from PREEMACS.references.fetching import UnavailableError
        from PREEMACS.references.store import SpaceStore
        from PREEMACS.references.surface_atlases import stock_m132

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
        from PREEMACS.formats.surface_files import is_surface_file
        from PREEMACS.references.atlas import AtlasStore
        from PREEMACS.references.stocking import stock
        from PREEMACS.references.surface_atlases import custom_surface_atlases

        store, files = AtlasStore(out), path_list(self.atlas)
        on_meshes = custom_surface_atlases([*filter(is_surface_file, files)], out, self.spaces_dir)
        volumes, names = [*filterfalse(is_surface_file, files)], [atlas.name for atlas in on_meshes]
        stock(store, optional_path(self.atlas_dir), volumes, names, self.spaces_dir)
        for atlas in on_meshes:
            atlas.keep_in(store)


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
