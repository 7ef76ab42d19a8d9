"""Checking whether a file was cut short or corrupted."""

import gzip
import json
import os
import zlib
from pathlib import Path
from xml.parsers import expat

TEXT = (".tsv", ".txt", ".stats", ".label", ".xfm")


def is_broken(path: Path, written_bytes: int = 0) -> bool:
    """Return whether a file ends too early or cannot be decoded.

    A format that does not mark its end counts as cut if it has become shorter than `written_bytes`.
    """
    try:
        if path.suffix in (".gz", ".mgz"):
            with gzip.open(path) as stream:
                return not stream.seek(0, os.SEEK_END)  # seeking unpacks it piece by piece
        content = path.read_bytes()
        if path.suffix in (".gii", ".spec"):
            return not expat.ParserCreate().Parse(content, True)
        if path.suffix == ".json":
            return json.loads(content) is None
    except (EOFError, ValueError, expat.ExpatError, gzip.BadGzipFile, zlib.error):
        return True
    if path.suffix == ".html":
        return b"</html>" not in content
    if path.suffix in TEXT:
        return not content.endswith(b"\n")
    return len(content) < max(written_bytes, 1)
