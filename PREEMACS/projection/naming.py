"""The names under which a user's files are mapped."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.formats.surface_files import is_surface_file, read_vertex_maps
from PREEMACS.outputs.layout import OutputPaths, bids_label
from PREEMACS.projection.owners import owners
from PREEMACS.projection.settings import MapSettings
from PREEMACS.references.file_names import label_of
from PREEMACS.scans.scan_files import check_readable


def files_by_name(
    files: Sequence[Path], animals: Sequence[OutputPaths], settings: MapSettings
) -> list[tuple[str, list[Path]]]:
    """Group files by the name of their results. Within an animal, only two hemispheres may share one."""
    by_name = defaultdict(list)
    for path in dict.fromkeys(files):
        check_readable(path)
        name = bids_label(settings.name, "desc") if settings.name else label_of(path)
        if not name:
            raise InputError(f"{path} has no name that its results could take: give it a --name.")
        if is_surface_file(path) and settings.wants_alignment:
            raise InputError(f"{path} is on a surface, and only volumes are aligned: leave out --align.")
        by_name[name, tuple(owners(path, animals))].append(path)
    for (name, _), paths in by_name.items():
        if len(paths) > 1 and not _are_two_sides(paths):
            raise InputError(
                f"The results of {paths[0]} and {paths[1]} would both be called {name}: "
                "map them one at a time, each with its own --name."
            )
    return [(name, paths) for (name, _), paths in by_name.items()]


def _are_two_sides(paths: Sequence[Path]) -> bool:
    if len(paths) != 2 or not all(map(is_surface_file, paths)):
        return False
    first, second = ({half.side for half in read_vertex_maps(path)} for path in paths)
    return not first & second
