"""Bringing atlases into an output folder."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.image.volume import Volume
from PREEMACS.references.atlas import CHARM, M132, PUBLISHED, Atlas, AtlasStore
from PREEMACS.references.label_files import check_header, custom_atlases
from PREEMACS.references.network import OFFLINE, is_forbidden
from PREEMACS.references.releases import Release, afni_release, fetched_home, templateflow_release

log = logging.getLogger(__name__)


def stock(
    store: AtlasStore,
    atlas_dir: Path | None,
    custom: Sequence[Path],
    taken: Sequence[str] = (),
    spaces_dir: Path | None = None,
) -> None:
    """Add the given atlases and any missing published ones to the store, after reading them all.

    `taken` has the names of atlases on meshes that are about to be added.
    """
    for path in custom:  # a false header is refused before the published atlases take their time
        check_header(path)
    wanted = [name for name in PUBLISHED if atlas_dir or name not in store.names]
    atlases, space = [], {}
    if wanted:
        with _release(atlas_dir, spaces_dir) as release:
            atlases = release.atlases(wanted)
            charm = next((atlas.labels for atlas in atlases if atlas.name in CHARM), None)
            if release.t1 and charm and (atlas_dir or not store.has_space):
                space = {store.brain_path: release.brain(), store.cortex_path: charm.like(charm.data > 0)}
    if not space and not store.has_space:
        if custom:
            raise InputError(f"{custom[0]} needs NMT v2 itself, which is not at hand: {_remedy()}.")
        return
    if custom:
        brain = space.get(store.brain_path) or Volume.load(store.brain_path)
        atlases += _custom(custom, brain, [*PUBLISHED, M132, *store.surface_names, *taken])
    for path, volume in space.items():
        store.put_volume(volume, path)
    for atlas in atlases:
        store.put(atlas)


def warn_of_missing(store: AtlasStore) -> None:
    if not store.names:
        log.warning(
            "Regions are %s only. To add CHARM, SARM and D99, %s. No surface is redone.",
            ", ".join(["lobes", *store.surface_names]),
            _remedy(),
        )
    elif missing := [name for name in PUBLISHED if name not in store.names]:
        log.warning("%s could not be found: %s.", ", ".join(missing), _remedy())


def _remedy() -> str:
    return (
        "pass AFNI's NMT v2 release to --atlas-dir, or repeat the command with a network for TemplateFlow"
        + (f" and without {OFFLINE}" if is_forbidden() else "")
    )


@contextmanager
def _release(atlas_dir: Path | None, spaces_dir: Path | None) -> Iterator[Release]:
    """Yield the published files, which may be gone once the block ends."""
    if atlas_dir:
        yield afni_release(atlas_dir)
        return
    from PREEMACS.references.download import filled_home  # a slow import

    fetched = fetched_home(spaces_dir) if spaces_dir and fetched_home(spaces_dir).is_dir() else None
    with filled_home(fetched) as home:
        yield templateflow_release(home)


def _custom(paths: Sequence[Path], brain: Volume, others: Sequence[str]) -> list[Atlas]:
    taken, atlases = {name.lower() for name in others}, []  # some disks ignore case
    for path in dict.fromkeys(paths):
        for atlas in custom_atlases(path, brain):
            if atlas.name.lower() in taken:
                raise InputError(f"{path} would be a second atlas called {atlas.name}: rename the file.")
            taken.add(atlas.name.lower())
            atlases.append(atlas)
    return atlases
