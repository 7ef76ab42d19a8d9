"""Each artefact moves the metric that the gate's advice rests on, in the template's own brain."""

import numpy as np
import pytest
from scipy import ndimage

from PREEMACS.anatomy.segmentation import Anatomy, Brain
from PREEMACS.quality.boundary_metrics import stated_errors
from PREEMACS.quality.cortex_metrics import cortex_metrics
from PREEMACS.quality.glossary import CAUSES, CORTEX_METRICS
from PREEMACS.simulation.degradation import CleanScan


@pytest.fixture(scope="module")
def measured(template):
    t1, priors = template.t1, template.priors
    scan = CleanScan(t1, *np.percentile(t1.data[t1.data > 0], [35, 90]))

    def metrics(severities, turned=lambda data: data, measure=cortex_metrics):
        image = scan.degraded(severities, np.random.default_rng(1)).resampled(t1, order=3).data
        image, points, posteriors, mask = (
            np.ascontiguousarray(turned(data)) for data in (image, t1.points_mm(), priors.data, t1.data > 0)
        )
        brain = Brain(t1.like(image), None, ndimage.binary_opening(mask))
        return measure(Anatomy(brain, t1.like(points), t1.like(posteriors), template))

    return metrics, metrics({})


@pytest.mark.parametrize(
    ("artefact", "name"),
    [
        ("noise", "cortex_cnr"),
        ("ghosts", "white_mottle"),
        ("blur", "edge_detail"),
        ("thick_slices", "isotropy"),
        ("weak_contrast", "contrast"),
        ("dropout", "unevenness"),
    ],
)
def test_an_artefact_worsens_its_metric(measured, artefact, name):
    metrics, clean = measured
    change = metrics({artefact: 1.5})[name] / clean[name]
    assert (1 / change if CAUSES[name].is_high_good else change) > 1.2


def test_noise_makes_the_boundary_network_unsure(measured):
    clean, noisy = (measured[0](faults, measure=stated_errors) for faults in ({}, {"noise": 1}))
    assert [noisy[name] > 1.2 * clean[name] for name in clean] == [True] * 2


def test_a_quarter_turn_changes_nothing_but_the_sample(measured):
    metrics, clean = measured
    assert set(clean) == set(CORTEX_METRICS)
    assert metrics({}, lambda data: np.rot90(data, axes=(1, 2))) == pytest.approx(clean, rel=0.04)
