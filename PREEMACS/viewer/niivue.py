"""NiiVue's script, read from the package ipyniivue."""

import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from PREEMACS.errors import InputError

REMEDY = 'install PREEMACS with its extra, as in `pip install ".[view]"` in its folder.'


@cache
def niivue_module() -> bytes:
    """Return the script as a module that exports the class Niivue, which the package keeps to itself."""
    if not ((package := find_spec("ipyniivue")) and package.origin):
        raise InputError(f"The viewer needs the package ipyniivue: {REMEDY}")
    path = Path(package.origin).parent / "static" / "widget.js"
    script = path.read_bytes() if path.exists() else b""
    if not (found := re.search(rb'Creating new Niivue instance".{0,200}?=new ([\w$]+)\(', script)):
        raise InputError(f"{path} is from a release of ipyniivue that the viewer does not know: {REMEDY}")
    return b"%s\nexport { %s as Niivue };" % (script, found[1])
