"""Importing the package leaves the caller's process as it was, and results do not depend on that."""

import os
import subprocess
import sys

SETTINGS = ("ANTS_", "ITK_", "KERAS_", "TF_")
IMPORTS = f"""
import gc, importlib, logging, os, pkgutil, sys, tempfile
# What the libraries themselves change as they load is not ours.
import ants, bids, keras, matplotlib, nipype, numba, numpy, sklearn
for name in [name for name in os.environ if name.startswith({SETTINGS})]:
    del os.environ[name]

def state():
    return dict(
        os.environ,
        collector=(gc.isenabled(), gc.get_freeze_count(), gc.get_threshold()),
        logging=(logging.root.level, list(logging.root.handlers), logging.getLogger("PREEMACS").level),
        matplotlib=dict(dict.items(matplotlib.rcParams)),
        numba=(numba.config.CACHE_DIR, numba.config.NUMBA_NUM_THREADS),
        numpy=(numpy.geterr(), numpy.get_printoptions()),
        process=(os.getcwd(), tempfile.gettempdir(), sys.excepthook, sys.getrecursionlimit()),
    )

before = state()
import PREEMACS
for module in pkgutil.walk_packages(PREEMACS.__path__, "PREEMACS."):
    if module.name != "PREEMACS.__main__":
        importlib.import_module(module.name)
assert "PREEMACS.networks.backend" in sys.modules
after = state()
print(*sorted(name for name in before | after if before.get(name) != after.get(name)))
"""
REGISTRATIONS = """
import hashlib, os, pathlib, tempfile, time, numpy as np
from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.syn import register_by_syn
from PREEMACS.anatomy.template import Template

small = Template().t1.resampled(Template().t1.empty_grid(2)).moved(np.diag([0.25, 0.25, 0.25, 1]))
before = dict(os.environ)
for _ in range(2):
    with tempfile.TemporaryDirectory() as folder:
        there, back = (pathlib.Path(folder, name) for name in ("there.h5", "back.h5"))
        register_by_syn(small.like(small.data[:, ::-1].copy()), small, there, back)
        print(hashlib.sha256(source_points(there, small).data.tobytes()).hexdigest())
    time.sleep(1)  # without a seed, ANTs takes one from the clock
assert dict(os.environ) == before
"""


def printed_by(program):
    variables = {name: value for name, value in os.environ.items() if not name.startswith(SETTINGS)}
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, env=variables)
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


def test_importing_every_module_changes_no_variable_or_global_setting():
    assert printed_by(IMPORTS) == []


def test_a_registration_repeats_exactly_and_leaves_no_variable_set():
    first, second = printed_by(REGISTRATIONS)
    assert first == second
