from dataclasses import replace

import pytest

from PREEMACS import InputError
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.source import Source
from PREEMACS.scans.corrections import Corrections
from PREEMACS.stages.given_scans import with_source
from PREEMACS.workflow.job import new_job


@pytest.fixture
def repeated(tmp_path, radii, monkeypatch):
    """Return the job that gives a folder's scans again to an animal that was made from some of them."""

    def job(used, others, left_out=()):
        paths = [tmp_path / "raw" / f"{name}_T1w.nii" for name in (*used, *others)]
        for number, path in enumerate(paths):
            radii.like(radii.data + number).save(path)
        files = {"T1w": paths[: len(used)], "T2w": [], "mask": []}
        stored = Source.given(files, Corrections(), left_out, tmp_path / "out")
        monkeypatch.setattr(Source, "stored", lambda _: stored)
        return new_job(OutputPaths.named(tmp_path / "out", "a"), tmp_path / "raw", None, None, Corrections())

    return job


@pytest.mark.parametrize(
    ("used", "others", "fault"),
    [(["post", "pre"], [], "which are no repeats"), (["ce-gad"], ["ce-pre"], "after a contrast agent")],
)
def test_a_wrong_choice_of_runs_is_neither_kept_nor_changed_unasked(repeated, used, others, fault):
    job = repeated(used, others, [f"T1w input: {name}_T1w.nii is left out." for name in others])
    with pytest.raises(InputError, match=rf"{fault}: add --replace to make it from \S*pre_T1w.nii"):
        with_source(job)
    assert [path.name for path in with_source(replace(job, replaces=True)).t1] == [
        f"{[*used, *others][1]}_T1w.nii"
    ]


@pytest.mark.parametrize(("used", "gained"), [("rec-plain", "rec-norm"), ("ce-gad", "ce-none")])
def test_a_choice_that_was_sound_when_it_was_made_is_kept(repeated, caplog, used, gained):
    assert [path.name for path in with_source(repeated([used], [gained])).t1] == [f"{used}_T1w.nii"]
    assert f"--replace takes {gained}_T1w.nii" in caplog.text
