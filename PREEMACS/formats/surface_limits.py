"""Size limits for files of vertex values, checked from the header before any value is read."""

import gzip
from math import prod
from pathlib import Path
from xml.parsers import expat

import psutil

from PREEMACS.errors import InputError
from PREEMACS.image.limits import BYTES_PER_VALUE, MAX_VOLUMES

MAX_VERTICES = 2_000_000  # a hemisphere has a tenth as many at 0.25 mm


def check_size(path: Path, vertices: int, maps: int) -> None:
    for count, limit, what in ((vertices, MAX_VERTICES, "vertices"), (maps, MAX_VOLUMES, "maps")):
        if count > limit:
            raise InputError(
                f"{path} claims at least {count:,} {what}, and the limit is {limit:,}: "
                "split it, or save it again if it is damaged."
            )
    if BYTES_PER_VALUE * int(vertices) * int(maps) > psutil.virtual_memory().total:
        raise InputError(f"{path} claims at least {maps:,} maps, more than fit in memory: split it.")


def check_gifti(path: Path) -> None:
    """Count a GIFTI file's vertices and maps from its tags, and stop as soon as they are too many."""
    maps = 0

    def count(tag: str, attributes: dict[str, str]) -> None:
        nonlocal maps
        if tag == "GIFTI":
            check_size(path, 0, int(attributes.get("NumberOfDataArrays", 0)))
        elif tag == "DataArray":
            sizes = [int(attributes[f"Dim{axis}"]) for axis in range(int(attributes["Dimensionality"]))]
            maps += prod(sizes[1:])
            check_size(path, sizes[0], maps)

    parser = expat.ParserCreate()
    parser.StartElementHandler = count
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as stream:
        parser.ParseFile(stream)
