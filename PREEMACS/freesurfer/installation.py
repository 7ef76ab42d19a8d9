"""Finding and checking the user's FreeSurfer installation, which is never changed."""

import os
import re
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

from PREEMACS.errors import InputError

VERSIONS = (6, 7, 8)
STAMP = "build-stamp.txt"
UNTRIED = "The FreeSurfer engine has not yet been run against FreeSurfer itself: check its surfaces well."
LICENCE_REMEDY = (
    "get one at https://surfer.nmr.mgh.harvard.edu/registration.html and set FS_LICENSE to its path, "
    "or use --engine native, which needs none."
)
# They change the names, formats or defaults of what FreeSurfer's programs write.
DISTURBING_VARIABLES = ("FS_POSIX", "FS_GII", "NO_SPHERE", "MRIS_REGISTER_NEW_BEHAVIOR", "DIAG")


def stamp_path() -> Path:
    """Return the path of FreeSurfer's build stamp, which does not exist if FreeSurfer is not set up."""
    return Path(os.environ.get("FREESURFER_HOME") or os.devnull, STAMP).absolute()


@dataclass(frozen=True)
class Installation:
    home: Path
    stamp: str
    version: str

    @classmethod
    def find(cls) -> "Installation":
        remedy = "install FreeSurfer 7 or 8 and set FREESURFER_HOME to its folder, or use --engine native."
        if not os.environ.get("FREESURFER_HOME"):
            raise InputError(
                f"The FreeSurfer engine needs FreeSurfer, and FREESURFER_HOME is not set: {remedy}"
            )
        path = stamp_path()
        try:
            stamp = path.read_text("utf-8", "replace").strip()
        except OSError as error:
            raise InputError(f"{path} cannot be read ({error.strerror}): {remedy}") from None
        # Platforms have dots too, as in darwin-10.15, so a release has three numbers.
        releases = re.findall(r"(?:^|-)v?(\d+\.\d+\.\d+)", stamp)
        if not releases or int(releases[-1].split(".")[0]) not in VERSIONS:
            raise InputError(f"{path} names {stamp[:80]!r}, which is not a release of 6, 7 or 8: {remedy}")
        return cls(path.parent, stamp, releases[-1])

    @property
    def major(self) -> int:
        return int(self.version.split(".")[0])

    def program(self, name: str) -> Path:
        return self.home / "bin" / name

    def check(self, programs: set[str]) -> None:
        """Refuse an installation that lacks a program or a licence file. FreeSurfer judges the licence."""
        if missing := sorted(name for name in programs if not os.access(self.program(name), os.X_OK)):
            raise InputError(
                f"{self.home / 'bin'} has no {', '.join(missing)} that can be run: reinstall FreeSurfer."
            )
        for path in map(self.program, sorted(programs)):
            _check_script(path)
        # FreeSurfer looks no further once FS_LICENSE is set.
        named = os.environ.get("FS_LICENSE")
        places = [Path(named)] if named else [self.home / "license.txt", self.home / ".license"]
        if not any(path.is_file() and os.access(path, os.R_OK) for path in places):
            raise InputError(
                f"FreeSurfer has no licence file that can be read at {places[0]}: {LICENCE_REMEDY}"
            )

    def environment(self) -> dict[str, str]:
        """Return the variables for commands in a subject's folder, with or without SetUpFreeSurfer.sh."""
        variables = {name: value for name, value in os.environ.items() if name not in DISTURBING_VARIABLES}
        if licence := variables.pop("FS_LICENSE", None):
            variables["FS_LICENSE"] = str(Path(licence).absolute())
        folders = {"PATH": ["bin", "mni/bin"], "PERL5LIB": ["mni/share/perl5"]}
        if sys.platform == "darwin":
            folders["DYLD_LIBRARY_PATH"] = ["lib/gcc/lib", "lib/misc/lib"]
        for name, own in folders.items():
            parts = [*(str(self.home / folder) for folder in own), variables.get(name)]
            variables[name] = os.pathsep.join(filter(None, parts))
        home = str(self.home)
        return variables | {
            "FREESURFER_HOME": home,
            "FREESURFER": home,
            "FIX_VERTEX_AREA": "",
            "SUBJECTS_DIR": "..",
        }


def _check_script(path: Path) -> None:
    """If the program is a script, look for its shell and for bc, which small Linux images leave out."""
    with path.open("rb") as stream:
        shell = re.match(rb"#! *(?:/usr/bin/env +)?(\S+)", stream.read(200))
    if not shell:
        return
    if not shutil.which(name := os.fsdecode(shell[1])):
        raise InputError(f"{path} is a script for {name}, which this machine lacks: install that.")
    if re.search(rb"\| *bc\b", path.read_bytes()) and not shutil.which("bc"):
        raise InputError(f"{path} calls the calculator bc, which this machine lacks: install that.")
