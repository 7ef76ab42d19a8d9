"""Bringing the template, models, atlases and spaces that a command names into the output folder."""

import logging
import shutil
from dataclasses import dataclass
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
    """The template, models, atlases and spaces that a command names.

    The output folder keeps copies, so later commands need not name them again.
    Most imports here wait until they are needed, since they are too slow for --help.
    """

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

        template = None
        if self.template:
            template = Template() if str(self.template) == SHIPPED else Template.read(Path(self.template))
        if makes_regions or self.atlas_dir or self.atlas:
            self._bring_atlases(out)
        if self.mask_model:
            _keep_copy({path.name: path for path in self.mask_model_files}, out, MASK_MODEL)
        if self.gate_model:
            self._bring_gate(self.gate_model, out)
        if template:
            files = [*template.files, *template.folder.glob("template_recipe.json")]
            is_new = _keep_copy({path.name: path for path in files}, out, own_template_folder(out).name)
            if is_new and any(animal.path("from_template").exists() for animal in started_animals(out)):
                log.warning(
                    "%s has a new template. Redo every animal with it: `preemacs surface` keeps their brain "
                    "masks, and `run` or `bids` draws them again.",
                    out,
                )
        for name in ("template", MASK_MODEL, GATE_MODEL):
            if folder := kept_model(out, name):
                log.info("Using the %s in %s", name.replace("_", " "), folder)

    def choose_spaces(self, out: Path) -> PreemacsError | None:
        """Add the named spaces to those of OUT. If some lack their meshes, return the error to end with."""
        from PREEMACS.references.download import UnavailableError
        from PREEMACS.references.store import ReferenceStore
        from PREEMACS.references.surface_atlases import add_m132

        store, unmet = ReferenceStore(out), {}
        named = [space for space in self.spaces if space.is_standard]
        for space in dict.fromkeys(store.chosen_spaces + named):
            try:
                store.add_meshes([space], self.spaces_dir)
            except UnavailableError as error:
                unmet[str(space)] = error
                continue
            if space.name == YERKES.name:
                add_m132(store)
            store.choose_space(space)
        if not unmet:
            return None
        log.warning("The meshes of %s are not at hand, so the run goes on without them.", ", ".join(unmet))
        return PreemacsError(
            f"The native results are whole, but there are none in {', '.join(unmet)}. "
            f"{next(iter(unmet.values()))} No surface is redone."
        )

    def _bring_gate(self, gate: Path, out: Path) -> None:
        from PREEMACS.quality.gate import GATE_FILE, GATE_TABLE

        # The gate can be fitted again from its table.
        table = {path.name: path for path in gate.parent.glob(GATE_TABLE)}
        _keep_copy({GATE_FILE: gate} | table, out, GATE_MODEL)

    def _bring_atlases(self, out: Path) -> None:
        from PREEMACS.formats.surface_files import is_surface_file
        from PREEMACS.references.store import ReferenceStore
        from PREEMACS.references.surface_atlases import custom_surface_atlases
        from PREEMACS.references.volume_atlases import add_volume_atlases

        store, files = ReferenceStore(out), path_list(self.atlas)
        surface_files = [path for path in files if is_surface_file(path)]
        volume_files = [path for path in files if path not in surface_files]
        on_meshes = custom_surface_atlases(surface_files, store, self.spaces_dir)
        taken = [atlas.name for atlas in on_meshes]
        add_volume_atlases(store, optional_path(self.atlas_dir), volume_files, taken, self.spaces_dir)
        for atlas in on_meshes:
            store.keep_surface_atlas(atlas)


def _keep_copy(named: dict[str, Path], out: Path, name: str) -> bool:
    """Make OUT/sourcedata/`name` hold the files, by their new names, and return whether it changed.

    Shipped files need no copy, so naming them only sets the folder aside.
    """
    files = {own: path for own, path in named.items() if not is_shipped(path)}
    folder = out / "sourcedata" / name
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_name(f".{folder.name}.lock"), mode=0o666):
        if set(map(checksum, files.values())) == set(map(checksum, folder.glob("[!.]*"))):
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
