import json
import os
import subprocess
import sys
import threading
import time
import weakref

import pytest

from PREEMACS.system.threads import in_parts, in_threads, limited_threads, together

# The time that each thread has computed for is counted, so the machine's speed and load do not matter.
PROGRAM = """
import json, pathlib, sys, time, numpy as np, psutil
from PREEMACS.system.threads import limit_threads
limit_threads({count})
from PREEMACS.anatomy.template import Template
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.networks.scales import FINE
from PREEMACS.anatomy.syn import register_by_syn

def busy_threads(work):
    work()
    before = {{thread.id: thread.user_time for thread in psutil.Process().threads()}}
    total = time.process_time()
    while time.process_time() < total + 1:
        work()
    spent = [thread.user_time - before.get(thread.id, 0) for thread in psutil.Process().threads()]
    return sum(seconds > 0.25 * max(spent) for seconds in spent)

template, network = Template(), MaskModel().network(FINE)
small, points = template.t1.moved(np.diag([0.25, 0.25, 0.25, 1])), template.t1.points_mm()
warps = [pathlib.Path(sys.argv[1], name) for name in ("there.h5", "back.h5")]
print(json.dumps({{
    "TensorFlow": busy_threads(lambda: network.sample(template.t1.data[:64, :64, :64])),
    "numba": busy_threads(lambda: template.t1.sample(points)),
    "ANTs": busy_threads(lambda: register_by_syn(small, small, *warps)),
}}))
"""


@pytest.mark.parametrize("count", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_the_limit_holds_against_an_environment_that_asks_for_more(count, tmp_path):
    names = "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS", "TF_NUM_INTRAOP_THREADS", "OMP_NUM_THREADS"
    environment = os.environ | dict.fromkeys((*names, "NUMBA_NUM_THREADS"), "6")
    command = [sys.executable, "-c", PROGRAM.format(count=count), tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert result.returncode == 0, result.stderr
    busy = json.loads(result.stdout)
    assert (busy["numba"], busy["ANTs"]) == (count, 1)
    # With several, one more thread hands out TensorFlow's work, and waits while they do it.
    assert count <= busy["TensorFlow"] <= count + (count > 1)


NETWORKS = """
import hashlib, numpy as np
from PREEMACS.system.threads import limit_threads
limit_threads({count})
from PREEMACS.networks.boundary_net import BoundaryNet
from PREEMACS.networks.mask_model import FINE, MaskModel
rng, network = np.random.default_rng(0), MaskModel().network(FINE)
masks = [network.sample(rng.random(shape, "f4")) for shape in (FINE.window, (56, 8, 8))]
for result in (*masks, BoundaryNet.trained().opposite_views(rng.random((24, 32, 28, 12), "f4"))):
    print(hashlib.sha256(result.tobytes()).hexdigest())
"""


def test_the_networks_give_the_same_bits_on_any_number_of_threads():
    one, three = (subprocess.check_output([sys.executable, "-c", NETWORKS.format(count=n)]) for n in (1, 3))
    assert one == three and len(one.split()) == 3


def test_nested_work_keeps_its_order_and_its_parts_on_any_number_of_threads():
    found = []
    for count in (1, 3):
        with limited_threads(count):
            found.append(
                in_threads(lambda n: in_parts(lambda own: (n, own.start, own.stop), 10, 4), range(5))
            )
    assert found[0] == found[1] == [[(n, 0, 5), (n, 5, 10)] for n in range(5)]


def test_a_helpers_failure_is_raised_once_the_others_have_ended():
    both, ended = threading.Barrier(2, timeout=30), []

    def work():
        both.wait()
        if threading.current_thread() is not threading.main_thread():
            raise MemoryError
        ended.append(True)

    with limited_threads(2), pytest.raises(MemoryError):
        together(work, work)
    assert ended == [True]


def test_a_busy_helper_keeps_nothing_of_the_work_that_went_ahead_without_it():
    both, kept = threading.Barrier(2, timeout=30), []

    def work():
        both.wait()
        if threading.current_thread() is threading.main_thread():
            large = {"results"}
            reference = weakref.ref(large)
            in_threads(set.union, [large, large])
            del large
            kept.append(reference())
        both.wait()

    with limited_threads(2):
        together(work, work)
    assert kept == [None]


def test_an_interrupt_ends_a_helpers_nested_work():
    both, done = threading.Barrier(2, timeout=30), []

    def work():
        both.wait()
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        in_threads(lambda _: done.append(time.sleep(0.01)), range(3000))

    with limited_threads(2), pytest.raises(KeyboardInterrupt):
        together(work, work)
    assert len(done) < 3000


ON_MACOS = """
import os, sys
from PREEMACS.system import threads
from PREEMACS.cli import main

def report(**_):
    print("numpy" in sys.modules, os.environ["VECLIB_MAXIMUM_THREADS"])
    raise SystemExit

threads.HAS_ACCELERATE, main.scratch_in = True, lambda _: report()
main.main(sys.argv[1:])
"""


@pytest.mark.parametrize("words", [[], ["--nprocs", "2"]])
def test_accelerate_is_given_one_thread_before_numpy_loads(words):
    command = [sys.executable, "-c", ON_MACOS, "group", "out", *words]
    environment = os.environ | {"VECLIB_MAXIMUM_THREADS": "6"}
    assert subprocess.check_output(command, text=True, env=environment).split() == ["False", "1"]
