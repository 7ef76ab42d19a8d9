"""`preemacs fetch`: all that the product would otherwise download when it first needs it."""

from pathlib import Path

from PREEMACS.errors import InputError, PreemacsError, combined
from PREEMACS.references.download import filled_home
from PREEMACS.references.fetching import UnavailableError, cache_folder, contents, kept, save
from PREEMACS.references.network import OFFLINE, is_forbidden
from PREEMACS.references.published import ALL
from PREEMACS.references.releases import fetched_home, templateflow_needs
from PREEMACS.system.files import check_writable


def fetch_all(folder: Path | None) -> list[str]:
    """Fill a folder for --spaces-dir, or else the caches, and return the lines to print."""
    check_writable(folder or cache_folder())
    lines, errors = [], []
    for fetch in (_meshes, _atlases):
        try:
            lines.append(fetch(folder))
        except PreemacsError as error:
            errors.append(error)
    if errors and is_forbidden():
        raise InputError(f"{OFFLINE} is set, which forbids the network: unset it for this command.")
    if errors:
        raise combined([*map(PreemacsError, lines), *errors])
    return lines + [f"Pass --spaces-dir {folder} to use them."] * bool(folder)


def _meshes(folder: Path | None) -> str:
    folder = folder or cache_folder()
    try:
        for file, content in contents((file for file in ALL if not kept(file, folder)), None).items():
            save(file, content, folder)
    except UnavailableError as error:
        raise PreemacsError(f"{error.cause}: repeat this command where there is a network.") from error
    return f"The standard meshes and M132 are in {folder}."


def _atlases(folder: Path | None) -> str:
    with filled_home(folder and fetched_home(folder)) as home:
        is_whole = not templateflow_needs(home)
    if not (is_whole and home.exists()):  # a read-only home is stood in for by a temporary one
        raise PreemacsError(
            "CHARM, SARM and D99 could not be fetched from TemplateFlow: "
            "repeat this command where there is a network, with a folder that you can write to."
        )
    return f"CHARM, SARM and D99 are in {home}."
