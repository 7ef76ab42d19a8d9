"""The file formats of scans: their extensions, and the files that make up one image."""

import gzip
from pathlib import Path

EXTENSIONS = (".nii", ".nii.gz", ".mgz", ".mgh", ".hdr", ".hdr.gz")


def stored_parts(path: Path) -> list[Path]:
    """The files that hold one scan: more than one for a header and image pair."""
    plain = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    if plain.suffix.lower() not in (".hdr", ".img") or path.is_dir():
        return [path]
    header, image, pose = (
        path.with_name(
            plain.stem + (end.upper() if plain.suffix.isupper() else end) + path.name[len(plain.name) :]
        )
        for end in (".hdr", ".img", ".mat")
    )
    return [header, image, *([pose] if pose.exists() else [])]


def check_compression(name: str) -> None:
    """nibabel stops reading before gzip's checksum, so it takes damaged voxels for sound ones."""
    try:
        with gzip.open(name) as stream:
            while stream.read(2**24):
                pass
    except gzip.BadGzipFile as error:
        if not str(error).startswith("Not a gzipped file"):  # or padded after its end
            raise
