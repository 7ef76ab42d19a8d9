"""The template and the atlases that all animals of an output folder share."""

import logging
import os
import shutil
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock

from PREEMACS.io.dataset import started_animals
from PREEMACS.io.files import PARTIAL, checksum
from PREEMACS.io.resources import SHIPPED
from PREEMACS.workflow.jobs import PathLike, Paths

if TYPE_CHECKING:
    from PREEMACS.anatomy.template import Template

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class References:
    """What a command was given. OUT keeps copies, so later commands need none of it."""

    template: PathLike | None = None
    atlas_dir: PathLike | None = None
    atlas: Paths | None = None

    def bring_into(self, out: Path, makes_regions: bool) -> None:
        from PREEMACS.anatomy.template import Template  # too slow an import for --help
        from PREEMACS.atlases.atlas import AtlasStore
        from PREEMACS.atlases.stocking import stock

        custom = [self.atlas] if isinstance(self.atlas, str | os.PathLike) else self.atlas or []
        template = self.template and (
            Template() if str(self.template) == SHIPPED else Template.read(Path(self.template))
        )
        if makes_regions or self.atlas_dir or custom:
            stock(
                AtlasStore(out),
                Path(self.atlas_dir) if self.atlas_dir else None,
                [Path(path) for path in custom],
            )
        if template:
            _adopt(template, out)
        if not (used := Template.used_in(out)).is_shipped:
            log.info("Using the template in %s", used.folder)


def warn_of_missing_atlases(out: Path) -> None:
    from PREEMACS.atlases.atlas import AtlasStore
    from PREEMACS.atlases.stocking import warn_of_missing

    warn_of_missing(AtlasStore(out))


def _adopt(template: "Template", out: Path) -> None:
    from PREEMACS.anatomy.template import Template, own_template_folder

    folder = own_template_folder(out)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_name(".template.lock"), mode=0o666):
        if _content(template) == _content(Template.used_in(out)):
            return
        draft = folder.with_name(f"{PARTIAL}template")
        shutil.rmtree(draft, ignore_errors=True)
        if not template.is_shipped:
            draft.mkdir()
            for path in (*template.files, *template.folder.glob("template_recipe.json")):
                shutil.copyfile(path, draft / path.name)
        if folder.exists():  # it may be the only copy
            folder.rename(next(kept for n in count(1) if not (kept := Path(f"{folder}-earlier{n}")).exists()))
        if draft.exists():
            draft.rename(folder)
    if any(animal.path("from_template").exists() for animal in started_animals(out)):
        log.warning(
            "%s has a new template. Redo every animal with it: `preemacs surface` keeps their brain masks, "
            "and `run` or `bids` draws them again.",
            out,
        )


def _content(template: "Template") -> list[str | None]:
    return [checksum(path) if path.exists() else None for path in template.files]
