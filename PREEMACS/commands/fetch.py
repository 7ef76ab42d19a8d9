"""`preemacs fetch`: all that the product would otherwise download when it first needs it."""

from pathlib import Path
from typing import NamedTuple

from PREEMACS.errors import InputError, PreemacsError, combined
from PREEMACS.references.download import OFFLINE, UnavailableError, is_offline
from PREEMACS.references.mesh_sources import cache_folder, fill_mesh_folder
from PREEMACS.references.templateflow_home import FETCHED_HOME, fill_home, users_home
from PREEMACS.system.files import check_writable


class FetchedFolders(NamedTuple):
    """The folders that hold the published files."""

    meshes: Path  # the standard meshes and M132
    atlases: Path  # a TemplateFlow home with CHARM, SARM and D99


def fetch_references(folder: Path | None) -> FetchedFolders:
    """Fill a folder for --spaces-dir, or else the caches. A failure of one source does not stop the other."""
    meshes, atlases = (folder, folder / FETCHED_HOME) if folder else (cache_folder(), users_home())
    check_writable(meshes)
    errors = []
    for what, fill, place in (
        ("The standard meshes and M132", fill_mesh_folder, meshes),
        ("CHARM, SARM and D99", fill_home, atlases),
    ):
        try:
            fill(place)
        except (UnavailableError, OSError) as error:
            errors.append(PreemacsError(f"{what} could not be fetched into {place}: {error}."))
    if errors and is_offline():
        raise InputError(f"{OFFLINE} is set, which forbids the network: unset it for this command.")
    if errors:
        remedy = "Repeat this command where there is a network, with a folder that you can write to."
        raise combined([*errors, PreemacsError(remedy)])
    return FetchedFolders(meshes, atlases)
