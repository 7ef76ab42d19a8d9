"""The file formats of scans: their extensions, and the files that make up one image."""

import gzip
import re
from pathlib import Path

ITK_EXTENSIONS = (".nrrd", ".nhdr", ".mha", ".mhd")
EXTENSIONS = (".nii", ".nii.gz", ".mgz", ".mgh", ".hdr", ".hdr.gz", *ITK_EXTENSIONS)
MAX_HEADER_BYTES = 2**20  # Slicer lists every segment there


def stored_parts(path: Path) -> list[Path]:
    """Return the files that hold one scan, which are several if its header is a separate file."""
    if is_itk_format(path) and path.is_file():
        return [path, *_data_files(path)]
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
    with path.open("rb") as stream:
        header = re.split(rb"\r?\n\r?\n|(?<=LOCAL)\r?\n", stream.read(MAX_HEADER_BYTES), maxsplit=1)[0]
    pairs = re.findall(r"(?m)^([\w ]+?) *[:=] *(.*?)\s*$", header.decode("utf-8", "replace"))
    return {key.lower(): value for key, value in pairs}


def _data_files(header: Path) -> list[Path]:
    """Return the one file that holds the voxels of a detached header, if it names one."""
    fields = header_fields(header)
    name = fields.get("data file") or fields.get("datafile") or fields.get("elementdatafile") or "LOCAL"
    return [] if re.match(r"(?i)(local|list)\b(?!\.)|.*%\d*d", name) else [header.parent / name]


def check_compression(name: str) -> None:
    """Raise if a gzip file fails its checksum, which nibabel stops reading too early to notice."""
    try:
        with gzip.open(name) as stream:
            while stream.read(2**24):
                pass
    except gzip.BadGzipFile as error:
        if not str(error).startswith("Not a gzipped file"):  # or padded after its end
            raise
