import inspect
import shutil

import pytest

import PREEMACS
from PREEMACS.errors import PreemacsError
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.stages import preprocess
from PREEMACS.system.files import checksum, write_json
from PREEMACS.system.resources import is_shipped
from PREEMACS.workflow.job import PipelineJob
from PREEMACS.workflow.pipeline import STAGES

# Each stage's method version, and how the checksums of the shipped files that it reads start.
METHODS = {
    "preprocess": (5, "bbdf faa2 24d8"),
    "damage": (2, "c1f5"),
    "register": (3, "4a7a"),
    "segment": (2, "6f44"),
    "quality": (3, "a8d3 d1f3"),
    "cortex": (3, "a8d3 a304"),
    "spheres": (2, "b766"),
    "measure": (3, "1bed a304"),
    "regions": (1, "4a7a"),
    "export": (1, "1bed"),
    "spaces": (1, "ea1a 4a7a b766"),
    "surface_regions": (1, "ea1a b766"),
    "report": (1, ""),
}


@pytest.fixture
def seen_by_the_science(template, monkeypatch, tmp_path):
    """Runs up to the first call of the science, and returns the mask model and the functions on the way."""

    def run(subject, **options):
        def science(*arguments):
            frames = [
                one for one in inspect.stack() if one.frame.f_globals["__name__"].startswith("PREEMACS")
            ]
            seen.extend([arguments[4], [one.function for one in reversed(frames)]])
            raise PreemacsError("far enough")

        seen = []
        monkeypatch.setattr(preprocess, "preprocess_scans", science)
        with pytest.raises(PreemacsError, match="far enough"):
            PREEMACS.run(template.t1_path, subject=subject, out=tmp_path / "out", **options)
        return seen

    return run


def test_a_new_shipped_file_needs_a_new_method_version(tmp_path):
    """If this fails, raise the stage's `method`, so that groups can tell old results from new."""
    job = PipelineJob(OutputPaths.named(tmp_path, "a"))
    for name, stage in STAGES.items():
        shipped = [checksum(path)[:4] for path in stage.reads(job) if is_shipped(path)]
        assert (stage.method, " ".join(shipped)) == METHODS[name]


@pytest.mark.parametrize("session", [None, "1"])
def test_five_functions_lie_between_run_and_the_science(seen_by_the_science, session):
    _, functions = seen_by_the_science("a", session=session)
    assert functions == ["run", "process", "run_tasks", "run_stages", "update", "make"]


def test_the_output_folder_keeps_its_mask_model_until_told_otherwise(seen_by_the_science, tmp_path):
    (ours := tmp_path / "ours").mkdir()
    for path in MaskModel().files:
        shutil.copy(path, ours)
    description = {
        "Format": 1,
        "Architecture": MaskModel().architecture,
        "BrainScale": 0.5,
        "MinLikeness": 0.2,
    }
    write_json(ours / "mask_model.json", description)
    assert seen_by_the_science("a", mask_model=ours)[0].brain_scale == 0.5
    shutil.rmtree(ours)
    assert seen_by_the_science("b")[0].brain_scale == 0.5
    assert seen_by_the_science("c", mask_model="shipped")[0] == seen_by_the_science("d")[0] == MaskModel()
