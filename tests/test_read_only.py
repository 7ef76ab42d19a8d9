"""The product where its own files, the home and the current folder are read-only, as in Apptainer."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PRIVATE = ["unshare", "--map-root-user", "--mount"]
MOUNTING = 'for each in "$0" "$HOME"; do mount --bind -o ro "$each" "$each" || exit; done; cd "$0"; exec "$@"'
OTHER_CACHES = ("XDG_", "NUMBA_CACHE", "MPLCONFIG", "KERAS_HOME", "TEMPLATEFLOW_", "NIPYPE_CONFIG")

# Prints the area of a unit right triangle, and how often its kernel came from a cache.
AREA = """
import os, numba, numpy as np
before = dict(os.environ), numba.config.CACHE_DIR
from PREEMACS.mesh.mesh import _area_vectors
assert (dict(os.environ), numba.config.CACHE_DIR) == before
print(np.linalg.norm(_area_vectors(np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0]]), np.array([[0, 1, 2]]))))
print(sum(_area_vectors.stats.cache_hits.values()))
"""

LIBRARIES = """
import importlib, io, pkgutil, PREEMACS
for module in pkgutil.walk_packages(PREEMACS.__path__, "PREEMACS."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
from matplotlib.figure import Figure
(figure := Figure()).suptitle("This needs the list of fonts")
figure.savefig(picture := io.BytesIO(), format="png")
print(picture.getvalue()[1:4].decode())
"""


@pytest.fixture
def python(tmp_path):
    """Runs a program that can write only to `tmp_path`, and returns the words that it prints."""
    if not shutil.which("unshare") or subprocess.run([*PRIVATE, "true"], capture_output=True).returncode:
        pytest.skip("needs `unshare`, to mount read-only folders that only this test sees")
    (home := tmp_path / "home").mkdir()
    variables = {name: value for name, value in os.environ.items() if not name.startswith(OTHER_CACHES)}
    variables |= {"HOME": str(home), "TMPDIR": str(tmp_path)}

    def call(program):
        command = [*PRIVATE, "sh", "-c", MOUNTING, ROOT, sys.executable, "-c", program]
        result = subprocess.run(command, env=variables, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return result.stdout.split()

    return call


def test_a_kernel_is_compiled_once_and_no_setting_changes(python):
    assert [python(AREA), python(AREA)] == [["0.5", "0"], ["0.5", "1"]]


@pytest.mark.parametrize("flaw", ["open to all", "a link", "replaceable"])
def test_a_cache_that_is_not_private_is_not_used(python, tmp_path, flaw):
    cache = tmp_path / "preemacs-kernels-0"
    (folder := tmp_path / "elsewhere" if flaw == "a link" else cache).mkdir(mode=0o700)
    if flaw == "a link":
        cache.symlink_to(folder)
    else:
        (tmp_path if flaw == "replaceable" else folder).chmod(0o777)
    assert python(AREA) == ["0.5", "0"]
    assert list(folder.iterdir()) == []


def test_every_module_loads_and_a_figure_is_drawn(python):
    assert python(LIBRARIES) == ["PNG"]
