import numpy as np

from PREEMACS.simulation.degradation import ARTEFACTS
from PREEMACS.training.gate.table import KINDS, error_slopes, severities


def test_severities_come_to_fill_each_verdict_whatever_the_artefacts_cost():
    true_slopes, outcomes = dict(zip(ARTEFACTS, np.geomspace(0.6, 5, len(ARTEFACTS)), strict=True)), []
    for number in range(12 * len(KINDS)):
        drawn = severities(number, 0, error_slopes(outcomes))
        error_mm = np.linalg.norm([0.04, *(true_slopes[name] * value for name, value in drawn.items())])
        outcomes.append({"severities": drawn, "error_mm": error_mm})
    shares = np.histogram([outcome["error_mm"] for outcome in outcomes], [0, 0.15, 0.3, 9])[0] / len(outcomes)
    assert shares.min() > 0.22
