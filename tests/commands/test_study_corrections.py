import pytest

from PREEMACS import InputError
from PREEMACS.commands.study_corrections import read_corrections


def corrections(root, column):
    (root / "sub-a+b").mkdir()
    (root / "table.csv").write_text(f"participant_id,sphinx,{column}\nsub-a+b,yes,1\n")
    return read_corrections(root / "table.csv", root)


@pytest.mark.parametrize(
    ("column", "meant"),
    [
        *((column, "flip_lr") for column in ("fliplr", "flip", "LR flip")),
        *((column, "voxel_size") for column in ("Voxel size (mm)", "VoxelSize")),
        ("comissures", "commissures"),
        ("sesion_id", "session_id"),
    ],
)
def test_a_misspelt_correction_is_refused(tmp_path, column, meant):
    with pytest.raises(InputError, match=f"would correct nothing: call it {meant}"):
        corrections(tmp_path, column)


@pytest.mark.parametrize("column", ["notes", "age", "flip_angle", "sex", "lesion", "session_date"])
def test_other_columns_are_only_named(tmp_path, caplog, column):
    assert corrections(tmp_path, column) == {("a+b", None): {"sphinx": True}}
    assert f"not used: {column}" in caplog.text
