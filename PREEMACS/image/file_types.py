"""The file formats of scans: their extensions, the files that make up one image, and what these hold."""

import gzip
import re
import struct
import zlib
from contextlib import suppress
from functools import partial
from math import inf
from pathlib import Path
from typing import BinaryIO

ITK_EXTENSIONS = (".nrrd", ".nhdr", ".mha", ".mhd")
EXTENSIONS = (".nii", ".nii.gz", ".mgz", ".mgh", ".hdr", ".hdr.gz", *ITK_EXTENSIONS)
MAX_HEADER_BYTES = 2**20  # Slicer lists every segment there
MAX_GZIP_RATIO = 1032  # gzip cannot shrink anything by more
EITHER_PACKING = zlib.MAX_WBITS | 32  # zlib then tells its own header from gzip's
# For each size of a value in bytes, the words that name such types in a header.
TYPE_WORDS = {8: "double|64|long.?long", 2: "short|16", 1: "char|8", 4: "float|int|long"}
# A header may name its data files in a list, or by a pattern.
SEVERAL_FILES = re.compile(r"(?i)list\b(?!\.)|.*%\d*d")


def stored_parts(path: Path) -> list[Path]:
    """Return the files that hold one scan, which are several if its header is a separate file."""
    if is_itk_format(path) and path.is_file():
        name = _data_name(header_fields(path))
        return [path] if name.upper() == "LOCAL" or SEVERAL_FILES.match(name) else [path, path.parent / name]
    plain = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    if plain.suffix.lower() not in (".hdr", ".img") or path.is_dir():
        return [path]
    endings = (".HDR", ".IMG", ".MAT") if plain.suffix.isupper() else (".hdr", ".img", ".mat")
    header, image, pose = (path.with_name(plain.stem + end + path.name[len(plain.name) :]) for end in endings)
    return [header, image, *([pose] if pose.exists() else [])]


def is_itk_format(path: Path) -> bool:
    """Return whether the name is that of a NRRD or MetaImage file."""
    return path.suffix.lower() in ITK_EXTENSIONS


def header_fields(path: Path) -> dict[str, str]:
    """Return the text header of a NRRD or MetaImage file, with its keys in lower case."""
    header = _text_header(path)
    pairs = re.findall(r"(?m)^([\w ]+?) *[:=] *(.*?)\s*$", header.decode("utf-8", "replace"))
    return {key.lower(): value for key, value in pairs}


def _text_header(path: Path) -> bytes:
    with path.open("rb") as stream:
        start = stream.read(MAX_HEADER_BYTES)
    end = re.search(rb"\r?\n\r?\n" if start.startswith(b"NRRD") else rb"ElementDataFile.*\n", start)
    return start[: end.end()] if end else start


def _data_name(fields: dict[str, str]) -> str:
    return fields.get("data file") or fields.get("datafile") or fields.get("elementdatafile") or "LOCAL"


def declared_shape(path: Path) -> tuple[int, ...]:
    """Return the shape that a NRRD, MetaImage or MGH header claims, with channels last.

    Other formats give ().
    """
    if path.name.lower().endswith((".mgh", ".mgz")):
        with gzip.open(path) if path.suffix.lower() == ".mgz" else path.open("rb") as stream:
            return struct.unpack(">4x4i", stream.read(20))
    if not is_itk_format(path):
        return ()
    fields = header_fields(path)
    sizes = [int(size) for size in (fields.get("sizes") or fields.get("dimsize", "")).split()]
    if not sizes:
        raise ValueError("its header gives no size")
    roles = re.findall(r"\(.*?\)|none", fields.get("space directions", "")) or fields.get("kinds", "").split()
    channels = [axis for axis, role in enumerate(roles) if not re.match(r"\(|domain|space|\?", role)]
    shape = [size for axis, size in sorted(enumerate(sizes), key=lambda pair: pair[0] in channels)]
    return *shape, int(fields.get("elementnumberofchannels", 1))


def bytes_per_value(path: Path) -> int:
    """Return the least that one value takes in a NRRD or MetaImage file, before any compression."""
    fields = header_fields(path)
    is_text = re.match(r"(?i)ascii|te?xt|false", fields.get("encoding") or fields.get("binarydata", ""))
    name = (fields.get("elementtype") or fields.get("type", "")).lower()
    return next((size for size, words in TYPE_WORDS.items() if re.search(words, name) and not is_text), 1)


def most_bytes_in(path: Path) -> float:
    """Return the most that a file can hold once it is unpacked."""
    if path.suffix.lower() in (".bz2", ".zst"):
        return inf
    if not is_itk_format(path):
        return path.stat().st_size * (MAX_GZIP_RATIO if path.suffix.lower() in (".gz", ".mgz") else 1)
    fields, data = header_fields(path), stored_parts(path)[-1]
    if SEVERAL_FILES.match(_data_name(fields)):
        return inf
    if not re.match(r"(?i)gz|true", fields.get("compresseddata") or fields.get("encoding", "")):
        return data.stat().st_size
    with data.open("rb") as stream, suppress(zlib.error):  # ITK may know of bytes to skip
        stream.seek(len(_text_header(path)) if data == path else 0)
        return _unpacked_bytes(stream)
    return data.stat().st_size * MAX_GZIP_RATIO


def _unpacked_bytes(stream: BinaryIO) -> int:
    """Count what a series of gzip or zlib streams holds. ITK would fill a shortfall with zeros."""
    count, unpacker = 0, zlib.decompressobj(EITHER_PACKING)
    while packed := unpacker.unused_data or stream.read(2**14):
        unpacker = zlib.decompressobj(EITHER_PACKING) if unpacker.eof else unpacker
        count += len(unpacker.decompress(packed))
    return count


def check_compression(name: str | Path) -> float:
    """Raise if a gzip file fails its checksum, which nibabel stops reading too early to notice.

    Returns how many bytes it holds, or infinity if it is no plain gzip file.
    """
    try:
        with gzip.open(name) as stream:
            return sum(map(len, iter(partial(stream.read, 2**24), b"")))
    except gzip.BadGzipFile as error:
        if not str(error).startswith("Not a gzipped file"):  # gzip says this of padding after the end too
            raise
    return inf
