"""Adding atlases in NMT's volume to an output folder: CHARM, SARM, D99 and users' own."""

import logging
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.image.volume import Volume
from PREEMACS.references.atlas import CHARM, M132, PUBLISHED, Atlas
from PREEMACS.references.download import OFFLINE, is_offline
from PREEMACS.references.label_files import check_header, custom_atlases
from PREEMACS.references.nmt_release import Release, afni_release
from PREEMACS.references.store import ReferenceStore
from PREEMACS.references.templateflow_home import FETCHED_HOME, templateflow_release, users_home

log = logging.getLogger(__name__)


def add_volume_atlases(
    store: ReferenceStore,
    atlas_dir: Path | None,
    custom: Sequence[Path],
    taken: Sequence[str] = (),
    spaces_dir: Path | None = None,
) -> None:
    """Add the `custom` atlases and any missing published ones to the store, after reading them all.

    `taken` has the names of atlases on meshes that are about to be added.
    """
    for path in custom:  # a false header is refused before the published atlases take their time
        check_header(path)
    wanted = [name for name in PUBLISHED if atlas_dir or name not in store.atlas_names]
    atlases, nmt = [], {}
    if wanted:
        with _release(atlas_dir, spaces_dir) as release:
            atlases = release.atlases(wanted)
            charm = next((atlas.labels for atlas in atlases if atlas.name in CHARM), None)
            if release.t1 and charm and (atlas_dir or not store.has_nmt):
                nmt[store.nmt_brain_path] = release.brain()
                nmt[store.nmt_cortex_path] = charm.like(charm.data > 0)
    if not nmt and not store.has_nmt:
        if custom:
            raise InputError(f"{custom[0]} needs NMT v2 itself, which is not at hand: {_remedy()}.")
        return
    if custom:
        brain = nmt.get(store.nmt_brain_path) or Volume.load(store.nmt_brain_path)
        atlases += _read_custom(custom, brain, [*PUBLISHED, M132, *store.surface_atlas_names, *taken])
    for path, volume in nmt.items():
        store.keep_volume(volume, path)
    for atlas in atlases:
        store.keep_atlas(atlas)


def warn_of_missing(store: ReferenceStore) -> None:
    """Say which of the published atlases an output folder lacks, and how to add them."""
    if not store.atlas_names:
        log.warning(
            "Regions are %s only. To add CHARM, SARM and D99, %s. No surface is redone.",
            ", ".join(["lobes", *store.surface_atlas_names]),
            _remedy(),
        )
    elif missing := [name for name in PUBLISHED if name not in store.atlas_names]:
        log.warning("%s could not be found: %s.", ", ".join(missing), _remedy())


def _remedy() -> str:
    remedy = (
        "pass AFNI's NMT v2 release to --atlas-dir, or repeat the command with a network for TemplateFlow"
    )
    return f"{remedy} and without {OFFLINE}" if is_offline() else remedy


def _release(atlas_dir: Path | None, spaces_dir: Path | None) -> AbstractContextManager[Release]:
    if atlas_dir:
        return nullcontext(afni_release(atlas_dir))
    if spaces_dir and (spaces_dir / FETCHED_HOME).is_dir():
        return templateflow_release(spaces_dir / FETCHED_HOME)
    return templateflow_release(users_home())


def _read_custom(paths: Sequence[Path], brain: Volume, other_names: Sequence[str]) -> list[Atlas]:
    taken = {name.lower() for name in other_names}  # some disks ignore case
    atlases = []
    for path in dict.fromkeys(paths):
        for atlas in custom_atlases(path, brain):
            if atlas.name.lower() in taken:
                raise InputError(f"{path} would be a second atlas called {atlas.name}: rename the file.")
            taken.add(atlas.name.lower())
            atlases.append(atlas)
    return atlases
