import numpy as np
import pytest

from PREEMACS.networks.boundary_net import CHANNELS
from PREEMACS.simulation.contrasts import Contrast
from PREEMACS.simulation.cortex_shapes import Map
from PREEMACS.simulation.cortex_synthesis import Patch, with_shut_sulci, with_thinner_cortex
from PREEMACS.simulation.meninges import share_beyond
from PREEMACS.training.boundaries.examples import PATCH, RealBrain, draw_painted, draw_rescanned

NO_T1 = 6  # the channel that says so


def test_patches_of_any_contrast_show_white_and_grey_where_their_targets_say(shape):
    contrasts = {False: [], True: []}
    for seed in range(40):
        inputs, targets = draw_painted([shape], np.random.default_rng(seed))
        assert inputs.shape == (PATCH, PATCH, PATCH, CHANNELS)
        assert np.isfinite(inputs).all()
        white, cortex = targets[..., 0] < -0.7, (targets[..., 0] > 0.7) & (targets[..., 1] < -0.7)
        contrasts[inputs[..., NO_T1].all()].append([np.median(inputs[..., 0][at]) for at in (white, cortex)])
    for levels in contrasts.values():
        assert np.median(levels, axis=0) == pytest.approx([1, 0], abs=0.15)


def test_a_worse_scan_shows_the_same_anatomy_on_the_same_scale(real_brain):
    ratios = []
    for seed in range(20):
        clean, worse, targets = draw_rescanned([real_brain], np.random.default_rng(seed))
        ratios.append([np.median(inputs[..., 0][targets[..., 0] < -0.7]) for inputs in (clean, worse)])
        assert np.array_equal(clean[..., -4:], worse[..., -4:])
    assert np.median(ratios, axis=0) == pytest.approx([1, 1], abs=0.1)


def test_a_real_brain_is_stored_whole(real_brain, tmp_path):
    real_brain.save(tmp_path / "real.npz")
    loaded = RealBrain.load(tmp_path / "real.npz")
    assert np.array_equal(loaded.maps, real_brain.maps)
    assert (loaded.t1_levels, loaded.t2_levels) == (real_brain.t1_levels, real_brain.t2_levels)


def test_thinner_cortex_is_painted_where_its_distances_say(shape):
    maps = np.moveaxis(shape, -1, 0).astype("f4")
    thinner = with_thinner_cortex(maps, np.random.default_rng(0))
    assert thinner[Map.IN_WHITE].sum() > 1.05 * maps[Map.IN_WHITE].sum()
    assert thinner[Map.IN_WHITE].sum() == pytest.approx((thinner[Map.WHITE_MM] < 0).sum(), rel=0.02)
    assert np.array_equal(thinner[Map.PIAL_MM], maps[Map.PIAL_MM])


def test_the_banks_of_a_shut_sulcus_meet_in_its_middle(shape):
    maps = np.moveaxis(shape, -1, 0).astype("f4")
    from_middle_mm = np.abs(0.5 * (np.indices(shape.shape[:3])[0] - 20))
    maps[Map.PIAL_MM] = 0.15 - from_middle_mm
    maps[Map.IN_PIAL] = 1 - share_beyond(maps[Map.PIAL_MM], 0)
    shut = with_shut_sulci(maps, np.random.default_rng(0))
    assert maps[Map.IN_PIAL].min() < 0.3 and shut[Map.IN_PIAL].min() == 1
    assert shut[Map.PIAL_MM, 19:22] == pytest.approx(-from_middle_mm[19:22], abs=1e-4)


def test_usual_cortex_is_brighter_in_its_deep_half_and_even_cortex_is_not(shape):
    maps, contrast = np.moveaxis(shape, -1, 0).astype("f4"), Contrast(2, 0.4, 1, 1, 0, 1, 1)
    deep, high = (abs(maps[Map.WHITE_MM] - height_mm) < 0.1 for height_mm in (0.5, 1.4))

    def step(seed, even):
        image = Patch(maps, np.random.default_rng(seed), even).painted(contrast, real_surroundings=False)
        return np.median(image[deep]) - np.median(image[high])

    usual, even = (np.median([step(seed, even) for seed in range(9)]) for even in (False, True))
    assert usual > 0.08 and abs(even) < 0.02
