import numpy as np

from PREEMACS.anatomy.structures import Structure, label_numbers
from PREEMACS.anatomy.tissue_model import fit_tissue_model


def test_the_image_corrects_a_misplaced_atlas_through_noise_and_bias(radii):
    shells = np.array([Structure.WHITE, Structure.CORTEX, Structure.CSF])
    truth, mask = np.digitize(radii.data, [8, 11]), radii.data < 13
    bias = np.exp(radii.points_mm()[..., 0] / 80)
    image = np.array([1, 0.65, 0.25])[truth] * bias + np.random.default_rng(0).normal(0, 0.08, mask.shape)
    atlas = np.eye(len(Structure))[shells[np.roll(truth, 2, axis=1)]]
    priors = radii.like(atlas).smoothed(0.8).data[mask]
    found = fit_tissue_model(radii.like(image.astype("f4")), mask, priors).data
    assert np.allclose(found[mask].sum(1), 1, atol=1e-4)
    assert np.mean(priors.argmax(1) == shells[truth[mask]]) < 0.9
    assert np.mean(found[mask].argmax(1) == shells[truth[mask]]) > 0.98


def test_labels_have_freesurfer_numbers():
    structures = np.array([Structure.WHITE, Structure.CORTEX, Structure.HIPPOCAMPUS, Structure.BRAINSTEM])
    assert label_numbers(structures, np.zeros(4, bool)).tolist() == [2, 3, 17, 16]
    assert label_numbers(structures, np.ones(4, bool)).tolist() == [41, 42, 53, 16]
