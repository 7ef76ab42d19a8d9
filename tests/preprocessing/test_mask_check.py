import re
from pathlib import Path

import numpy as np
import pytest
from nibabel.affines import from_matvec

from PREEMACS import InputError
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.preprocessing.brain_mask import given_brain
from PREEMACS.preprocessing.mask_check import check_placement
from PREEMACS.scans.masks import Mask
from PREEMACS.scans.reading import Scan, read_scans

NAMES = Path("mask.nii"), Path("scan.nii")


def moved(mask, shift_mm):
    return mask.moved(from_matvec(np.eye(3), shift_mm))


def stated_mm(text):
    return float(re.search(r"([\d.]+) mm", str(text))[1])


@pytest.mark.parametrize(
    ("scan_name", "mask_name"),
    [
        ("eval/inb/T1w", "mask"),
        ("eval/danny/T1w", "mask"),
        ("eval/mebrains/T2w_head_1mm", "mask"),
        ("eval/mebrains/T1w_brain", "mask"),
        ("train/f99/T1w", "loose_mask"),
    ],
)
def test_published_masks_pass_until_they_are_moved(data, scan_name, mask_name):
    scan = read_scans([data / f"{scan_name}.nii.gz"])[0].volume
    mask = Mask.read((data / scan_name).with_name(f"{mask_name}.nii.gz")).volume

    def check(shift_mm):
        return check_placement(scan.like(moved(mask, shift_mm).resampled(scan).data > 0.5), scan, *NAMES)

    check([0, 0, 0])
    for shift_mm, tolerance_mm in (([2.5, 0, 0], 1), ([0, 5, 3], 1.2)):
        with pytest.raises(InputError, match="does not lie on a brain") as refusal:
            check(shift_mm)
        assert stated_mm(refusal.value) == pytest.approx(np.linalg.norm(shift_mm), abs=tolerance_mm)


def test_a_given_mask_is_checked_for_its_place_and_its_size(template):
    scan = Scan(NAMES[1], template.t1.padded(30), None, [])

    def warnings(mask):
        return given_brain(scan, Mask(NAMES[0], mask), template, MaskModel())[1]

    assert warnings(template.mask) == []
    with pytest.raises(InputError, match=r"moved by (2\.[5-9]|3\.[0-5]) mm"):
        warnings(moved(template.mask, [0, 3, 0]))
    with pytest.raises(
        InputError, match=r"mask\.nii does not lie on a brain .* moved by (8\.[6-9]|9\.[0-4]) mm"
    ):
        warnings(moved(template.mask, [0, 9, 0]))
    with pytest.raises(InputError, match=r"mask\.nii does not outline"):
        warnings(template.mask.like(template.mask.signed_distance_mm() < -10))
