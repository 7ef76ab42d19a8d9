import numpy as np
import pytest

from PREEMACS.anatomy.structures import Structure, label_numbers
from PREEMACS.anatomy.tissue_model import fit_tissue_model

SHELLS = np.array([Structure.WHITE, Structure.CORTEX, Structure.CSF])
# White matter, cortex, fluid, and what surrounds the brain.
CONTRASTS = {"T1w": [1, 0.65, 0.25, 0.25], "T2w": [0.7, 1, 1.8, 0.2], "fixed": [0.6, 1, 0.1, 0.1]}


def fitted(radii, image, atlas):
    """Return the labels in a ball of 13 mm, given an image and an atlas of labels."""
    mask = radii.data < 13
    priors = radii.like(np.eye(len(Structure))[atlas]).smoothed(0.8).data[mask]
    posteriors = fit_tissue_model(radii.like(image.astype("f4")), mask, priors).data
    assert np.allclose(posteriors[mask].sum(1), 1, atol=1e-4)
    return posteriors.argmax(-1)


@pytest.mark.parametrize("contrast", CONTRASTS)
def test_the_image_corrects_a_misplaced_atlas_through_noise_and_bias(radii, rng, contrast):
    truth, mask = np.digitize(radii.data, [8, 11]), radii.data < 13
    bias = np.exp(radii.points_mm()[..., 0] / 80)
    image = np.array(CONTRASTS[contrast])[truth] * bias + rng.normal(0, 0.08, mask.shape)
    atlas = SHELLS[np.roll(truth, 2, axis=1)]
    assert np.mean((atlas == SHELLS[truth])[mask]) < 0.9
    assert np.mean((fitted(radii, image, atlas) == SHELLS[truth])[mask]) > 0.98


@pytest.mark.parametrize("contrast", CONTRASTS)
def test_a_sulcus_is_fluid_whatever_surrounds_the_brain(radii, rng, contrast):
    tissues = np.digitize(radii.data, [6, 11.5, 11.5])
    tissues[radii.data < 3] = 2
    atlas = SHELLS[tissues.clip(0, 2)]
    sulcus = (abs(radii.points_mm()[..., 0] - 0.25) < 0.5) & (radii.data > 8) & (tissues == 1)
    tissues[sulcus] = 2
    atlas[np.roll(sulcus, 1, axis=0)] = Structure.CSF
    image = np.array(CONTRASTS[contrast])[tissues] + rng.normal(0, 0.05, tissues.shape)
    assert np.mean(fitted(radii, image, atlas)[sulcus] == Structure.CSF) > 0.9


def test_a_small_nucleus_that_looks_like_its_neighbour_keeps_its_size(radii, rng):
    tissues = np.digitize(radii.data, [6, 9, 11.5])
    atlas = np.array([Structure.PUTAMEN, *SHELLS])[tissues]
    atlas[radii.data < 2] = Structure.ACCUMBENS
    image = np.array([0.7, 1, 0.65, 0.25])[tissues] + rng.normal(0, 0.08, tissues.shape)
    expected = radii.like(atlas == Structure.ACCUMBENS).smoothed(0.8).data > 0.5
    assert (fitted(radii, image, atlas) == Structure.ACCUMBENS).sum() == pytest.approx(
        expected.sum(), rel=0.1
    )


@pytest.mark.parametrize("noise_sd", [0.01, 0.05, 0.1])
def test_a_blurred_border_stays_within_half_a_voxel_at_any_noise(radii, rng, noise_sd):
    truth = np.digitize(radii.data, [8, 11])
    image = radii.like(np.array([1, 0.7, 0.35])[truth]).smoothed(0.4).data
    labels = fitted(radii, image + rng.normal(0, noise_sd, truth.shape), SHELLS[truth])
    for inside, radius_mm in ((labels == Structure.WHITE, 8), (labels != Structure.CSF, 11)):
        assert np.cbrt(radii.like(inside).mask_mm3 * 0.75 / np.pi) == pytest.approx(radius_mm, abs=0.2)


def test_labels_have_freesurfer_numbers():
    structures = np.array([Structure.WHITE, Structure.CORTEX, Structure.HIPPOCAMPUS, Structure.BRAINSTEM])
    assert label_numbers(structures, np.zeros(4, bool)).tolist() == [2, 3, 17, 16]
    assert label_numbers(structures, np.ones(4, bool)).tolist() == [41, 42, 53, 16]
