import nibabel as nb
import numpy as np
import pytest

from PREEMACS import InputError
from PREEMACS.io.files import write_json
from PREEMACS.io.layout import Animal
from PREEMACS.workflow.volume_steps import load_head


@pytest.fixture
def animal(tmp_path, radii):
    animal = Animal.named(tmp_path, "a")
    radii.save(animal.path("t1"))
    write_json(animal.path("sidecar"), {"T2wRuns": []})
    return animal


def test_a_mask_saved_in_another_storage_order_is_not_mirrored(animal, radii):
    mask = (radii.data < 9) & (radii.points_mm()[..., 0] < 2)
    nb.save(nb.Nifti1Image(mask.astype("i2"), radii.affine).slicer[::-1], animal.path("mask"))
    assert np.array_equal(load_head(animal).mask, mask)


def test_a_mask_from_another_space_is_refused(animal, radii):
    radii.like(radii.data < 9).moved(nb.affines.from_matvec(np.eye(3), [20, 0, 0])).save(animal.path("mask"))
    with pytest.raises(InputError, match="does not overlay"):
        load_head(animal)
