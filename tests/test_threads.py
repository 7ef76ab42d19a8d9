import json
import os
import subprocess
import sys

import pytest

# The time that each thread has computed for is counted, so the machine's speed and load do not matter.
PROGRAM = """
import json, time, numpy as np, psutil
from PREEMACS.threads import limit_threads
limit_threads({count})
from PREEMACS.anatomy.template import Template
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.networks.scales import FINE
from PREEMACS.preprocessing.alignment import align

def busy_threads(work):
    work()
    before = {{thread.id: thread.user_time for thread in psutil.Process().threads()}}
    total = time.process_time()
    while time.process_time() < total + 1:
        work()
    spent = [thread.user_time - before.get(thread.id, 0) for thread in psutil.Process().threads()]
    return sum(seconds > 0.25 * max(spent) for seconds in spent)

template, network = Template(), MaskModel().network(FINE)
small, points = template.t1.resampled(template.t1.empty_grid(1)), template.t1.points_mm()
print(json.dumps({{
    "TensorFlow": busy_threads(lambda: network.sample(template.t1.data[:64, :64, :64])),
    "numba": busy_threads(lambda: template.t1.sample(points)),
    "ANTs": busy_threads(lambda: align(small, small, small.data > 0, np.eye(4))),
}}))
"""


@pytest.mark.parametrize("count", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_the_limit_holds_against_an_environment_that_asks_for_more(count):
    names = "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS", "TF_NUM_INTRAOP_THREADS", "OMP_NUM_THREADS"
    environment = os.environ | dict.fromkeys((*names, "NUMBA_NUM_THREADS"), "6")
    command = [sys.executable, "-c", PROGRAM.format(count=count)]
    result = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert result.returncode == 0, result.stderr
    busy = json.loads(result.stdout)
    assert (busy["numba"], busy["ANTs"]) == (count, 1)
    # With several, one more thread hands out TensorFlow's work, and waits while they do it.
    assert count <= busy["TensorFlow"] <= count + (count > 1)
