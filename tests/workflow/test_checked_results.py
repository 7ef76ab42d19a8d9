import numpy as np
import pytest

import PREEMACS
from PREEMACS.anatomy.structures import label_names
from PREEMACS.freesurfer.stats import read_volumes
from PREEMACS.group.cohort import Cohort
from PREEMACS.image.volume import Volume
from PREEMACS.system.files import read_json, read_table, write_json


def test_implausible_surfaces_count_as_a_large_verdict(copy, as_if_written):
    assert Cohort.of([copy], ignore_gate=False).animals == [copy]
    write_json(path := copy.path("surface_quality"), {"Warnings": ["A lobe is too thin."], "Metrics": {}})
    as_if_written(copy, path)
    assert not Cohort.of([copy], ignore_gate=False).animals
    assert Cohort.of([copy], ignore_gate=True).animals == [copy]
    with pytest.raises(PREEMACS.QualityGateError, match=r"implausible.*A lobe is too thin.*--ignore-gate"):
        PREEMACS.reconstruct(copy.out)
    assert read_table(copy.out / "group_quality.tsv")[0]["verdict"] == "large"
    assert PREEMACS.reconstruct(copy.out, ignore_gate=True)[0].warnings == ["A lobe is too thin."]


def test_a_structures_volume_is_that_of_its_voxels(demo):
    aseg, table = Volume.load(demo.path("aseg")), read_volumes(demo.path("structure_table"))
    counted = {
        name: np.count_nonzero(aseg.data == number) * aseg.voxel_mm3
        for number, name in label_names().items()
        if name != "CSF" and "Cerebral-Cortex" not in name
    }
    assert counted["Left-Hippocampus"] > 300
    assert {name: table[name] for name in counted} == pytest.approx(counted, rel=1e-5)


def test_another_animals_white_mask_is_refused_as_an_edit(copy):
    white = Volume.load(copy.path("white_mask"))
    white.like(np.roll(white.data, 4, axis=1)).save(copy.path("white_mask"))
    with pytest.raises(PREEMACS.InputError, match="too far from the automatic mask"):
        PREEMACS.reconstruct(copy.out)


def test_an_earlier_releases_cut_brain_is_left_out_of_groups(old_animal, as_if_written):
    warning = "The field of view of T1w.nii cuts the brain: check the results near its edge."
    write_json(path := old_animal.path("sidecar"), read_json(path) | {"Warnings": [warning]})
    as_if_written(old_animal, path)
    assert "--redo" in Cohort.of([old_animal], ignore_gate=True).left_out[old_animal.name]
