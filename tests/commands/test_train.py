import pytest

import PREEMACS


@pytest.mark.parametrize(
    ("what", "options", "words"),
    [
        ("masks", {}, "choose from mask, boundaries"),
        ("damage", {"minutes": 5}, "minutes has no part in training the damage"),
        ("mask", {"steps": 0}, "cannot be under 1"),
        ("mask", {"steps": 5, "minutes": 5}, "give only one"),
        ("mask", {"architecture": "other"}, "no 'other' network"),
        ("spaces", {}, "RheMAP-Surf"),
        ("errors", {"nprocs": 0}, "nprocs is 0"),
    ],
)
def test_what_cannot_be_trained_is_refused_and_leaves_nothing(tmp_path, what, options, words):
    with pytest.raises(PREEMACS.InputError, match=words):
        PREEMACS.train(what, tmp_path, tmp_path / "out", work_dir=tmp_path / "work", **options)
    assert not any(tmp_path.iterdir())
