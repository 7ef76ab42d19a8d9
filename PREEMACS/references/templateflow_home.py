"""NMT v2 and its atlases in a TemplateFlow home, which is filled without TemplateFlow's own client.

That client would index every template, and keep half a file after a broken download.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import distribution
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile

from filelock import FileLock
from platformdirs import user_cache_dir

from PREEMACS.errors import InputError
from PREEMACS.references.atlas import PUBLISHED
from PREEMACS.references.download import Server, UnavailableError, is_offline
from PREEMACS.references.nmt_release import Release, family_and_level, first_with_content
from PREEMACS.system.files import check_writable, copy_file, has_content

TEMPLATEFLOW = "https://templateflow.s3.amazonaws.com"
TEMPLATE = "tpl-NMT31Sym"
FETCHED_HOME = "templateflow"  # the subfolder that `preemacs fetch DIR` fills
# The client's package carries the tables of region names, and an empty file for each image.
SKELETON = "templateflow/conf/templateflow-skel.zip"
# Every file that we download, with the MD5 in its git-annex key at github.com/templateflow/tpl-NMT31Sym.
MD5 = {
    "tpl-NMT31Sym_res-2_desc-brain_T1w.nii.gz": "3659ef424ce05a0dbefed4cb3cd52ff3",
    "tpl-NMT31Sym_res-2_atlas-D99_dseg.nii.gz": "64450317c92eb4021fdc638b306b3352",
    "tpl-NMT31Sym_res-2_atlas-CHARM_desc-level1_dseg.nii.gz": "383c0271758ba40b6734f6d5b3cd2a43",
    "tpl-NMT31Sym_res-2_atlas-CHARM_desc-level2_dseg.nii.gz": "297d784657b88bf87e1c1c2eb131f957",
    "tpl-NMT31Sym_res-2_atlas-CHARM_desc-level3_dseg.nii.gz": "78afb52611cb7f0dcdb2d3b0e98fe339",
    "tpl-NMT31Sym_res-2_atlas-CHARM_desc-level4_dseg.nii.gz": "0842eb88f9a99e284393cd76627dbe78",
    "tpl-NMT31Sym_res-2_atlas-CHARM_desc-level5_dseg.nii.gz": "edf8069fd38d85c51bfee355d84798f4",
    "tpl-NMT31Sym_res-2_atlas-CHARM_desc-level6_dseg.nii.gz": "e7020fbaefc98d61a213576211913415",
    "tpl-NMT31Sym_res-2_atlas-SARM_desc-level1_dseg.nii.gz": "ba42dd01237c0e1aae464af0a85a27af",
    "tpl-NMT31Sym_res-2_atlas-SARM_desc-level2_dseg.nii.gz": "5ab0a9fc3672bbd371c020f607bf636a",
    "tpl-NMT31Sym_res-2_atlas-SARM_desc-level3_dseg.nii.gz": "f91c02e049b2cae3b9002ae0172f19aa",
    "tpl-NMT31Sym_res-2_atlas-SARM_desc-level4_dseg.nii.gz": "76e2d6f11f04cab54b8493ee14a71b21",
    "tpl-NMT31Sym_res-2_atlas-SARM_desc-level5_dseg.nii.gz": "5be12c1768bb201db2565c48d84b86aa",
    "tpl-NMT31Sym_res-2_atlas-SARM_desc-level6_dseg.nii.gz": "81136d4449f2beb55f44fb2e00b0968c",
}

log = logging.getLogger(__name__)


def users_home() -> Path:
    """Return the home that TemplateFlow's client would use."""
    return Path(os.environ.get("TEMPLATEFLOW_HOME") or user_cache_dir("templateflow")).absolute()


@contextmanager
def templateflow_release(home: Path) -> Iterator[Release]:
    """Yield the files of a home, after downloading as many of the missing ones as possible.

    Downloads for a read-only home are temporary, and are gone once the block ends.
    """
    with TemporaryDirectory() as scratch:
        if missing_files(home) and not is_offline():
            try:
                check_writable(home / TEMPLATE)
            except (InputError, OSError):
                log.info("%s is read-only, so the atlases are fetched for this output folder alone", home)
                home = _mirror(home, Path(scratch))
            try:
                fill_home(home)
            except (UnavailableError, OSError) as error:
                log.warning("The atlases could not be fetched: %s. If this recurs, use --atlas-dir.", error)
        yield _release_in(home)


def fill_home(home: Path) -> None:
    """Download the files that a home lacks. Without a network, the home is not touched."""
    server = Server(TEMPLATEFLOW, f"the atlases from TemplateFlow into {home}")
    with TemporaryDirectory() as scratch:
        for count, path in enumerate(missing_files(home)):
            if path.is_symlink():
                raise UnavailableError(f"{path} is left to `datalad get`")
            new = server.fetch(f"{TEMPLATE}/{path.name}", f"md5:{MD5[path.name]}", Path(scratch, path.name))
            if count == 0:
                _unpack_skeleton(home)
            copy_file(new, path)


def missing_files(home: Path) -> list[Path]:
    """Return the files that must still be downloaded to complete the release."""
    release = _release_in(home)
    endings = [] if release.t1 else ["desc-brain_T1w"]
    endings += [_entities(name) for name in PUBLISHED if name not in release.volumes]
    return [_path(home, f"res-2_{ending}.nii.gz") for ending in endings]


def _release_in(home: Path) -> Release:
    """Find the downloaded files of a home, at either resolution. The others are empty."""

    def image(*endings: str) -> Path | None:
        return first_with_content(_path(home, f"res-{n}_{end}.nii.gz") for end in endings for n in (2, 1))

    volumes, tables = {}, {}
    for name in PUBLISHED:
        if volume := image(_entities(name), f"atlas-{family_and_level(name)[0]}_dseg"):
            volumes[name] = volume
        if has_content(table := _path(home, f"{_entities(name)}.tsv")):
            tables[name] = table
    stripped, mask = image("desc-brain_T1w"), image("desc-brain_mask")
    if mask and not stripped:
        return Release(image("T1w"), mask, volumes, tables)
    return Release(stripped, None, volumes, tables)


def _mirror(home: Path, scratch: Path) -> Path:
    """Make `scratch` a home with links to the NMT files that `home` already has, and return it."""
    (scratch / TEMPLATE).mkdir()
    with suppress(OSError):  # the folder may be missing, or another user's
        for path in filter(has_content, (home / TEMPLATE).iterdir()):
            (scratch / TEMPLATE / path.name).symlink_to(path.absolute())
    return scratch


def _unpack_skeleton(home: Path) -> None:
    """Add the tables of region names. Importing the client would write to the user's home instead."""
    if (home / ".datalad").exists():
        return
    # The client takes a home with any file in it for a complete one, so a new home gets every template.
    prefix = TEMPLATE if any(home.glob("*")) else ""
    (home / TEMPLATE).mkdir(parents=True, exist_ok=True)
    archive = str(distribution("templateflow").locate_file(SKELETON))
    with FileLock(home / TEMPLATE / ".lock", mode=0o666), ZipFile(archive) as skeleton:
        for name in skeleton.namelist():
            if name.startswith(prefix) and not os.path.lexists(home / name):
                skeleton.extract(name, home)


def _path(home: Path, ending: str) -> Path:
    return home / TEMPLATE / f"{TEMPLATE}_{ending}"


def _entities(name: str) -> str:
    family, level = family_and_level(name)
    return f"atlas-{family}_desc-level{level}_dseg" if level else f"atlas-{family}_dseg"
