import numpy as np

from PREEMACS.anatomy.segmentation import bounded_by_surfaces


def test_the_ribbon_redraws_cortex_and_white_matter_and_no_nucleus(radii):
    # From the centre outwards: putamen, white matter, cortex, fluid and nothing.
    truth = np.array([12, 2, 3, 24, 0])[np.digitize(radii.data, [3, 8, 10, 12])]
    ribbon = np.array([2, 3, 0])[np.digitize(radii.data, [8, 10])]
    for edges_mm in ([3, 7, 11, 12], [3, 8.5, 9, 12]):
        aseg = np.array([12, 2, 3, 24, 0])[np.digitize(radii.data, edges_mm)]
        assert np.array_equal(bounded_by_surfaces(radii.like(aseg), radii.like(ribbon)).data, truth)
