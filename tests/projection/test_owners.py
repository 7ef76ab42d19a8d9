from pathlib import Path

import pytest

from PREEMACS import InputError
from PREEMACS.projection.owners import owner, owners
from PREEMACS.system.files import read_json, write_json


def test_a_file_may_have_the_label_of_the_animals_raw_scan_or_of_an_average_but_no_other(small):
    write_json(path := small.path("sidecar"), read_json(path) | {"T1wRuns": ["sub-032144_T1w.nii.gz"]})
    assert owner(Path("sub-032144_zstat1.nii.gz"), [small]) == small
    assert owners(Path("sub-group_space-NMT31Sym_zstat.nii.gz"), [small]) == [small]
    with pytest.raises(InputError, match="named for sub-07"):
        owners(Path("sub-07_space-NMT31Sym_zstat.nii.gz"), [small])
