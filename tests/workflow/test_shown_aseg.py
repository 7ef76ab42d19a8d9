import gzip

import pytest

from PREEMACS.execution.stage import Stage
from PREEMACS.outputs.draft import Draft
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.system.files import write_text
from PREEMACS.workflow.job import PipelineJob


def text(path):
    return gzip.decompress(path.read_bytes()).decode()


@pytest.fixture
def animal(tmp_path):
    return OutputPaths.named(tmp_path / "out", "a")


@pytest.fixture
def run(animal, job_with, carried_out, tmp_path):
    """Runs the named stand-ins on a scan with this content, and returns that of the aseg in `anat`."""
    scan = tmp_path / "scan"

    def segment(_, draft):
        draft.log.mkdir(parents=True)
        draft.presurf_aseg.write_bytes(gzip.compress(scan.read_bytes(), mtime=0))

    def measure(job, draft):
        draft.log.mkdir(parents=True)
        draft.bounded_aseg.write_bytes(
            gzip.compress(f"bounded {text(job.animal.presurf_aseg)}".encode(), mtime=0)
        )

    job = job_with(
        animal,
        Stage("segment", "", segment, lambda _: [], settings=lambda _: {"Scan": scan.read_text()}),
        Stage("measure", "", measure, lambda job: [job.animal.presurf_aseg]),
    )

    def shown(content, *names):
        write_text(scan, content)
        carried_out(job, *names)
        return text(animal.path("aseg"))

    return shown


def test_the_aseg_is_bounded_for_as_long_as_the_surfaces_stand(run, animal):
    assert run("one", "segment") == "one"
    assert run("one", "segment", "measure") == run("one", "segment") == "bounded one"
    assert run("other", "segment") == "other"
    assert run("other", "measure") == "bounded other"


def test_a_deleted_aseg_comes_back_bounded(run, animal):
    run("one", "segment", "measure")
    animal.path("aseg").unlink()
    Draft(animal).open(PipelineJob(animal).purpose)  # as the end of any command does
    assert run("one", "segment") == "bounded one"


def test_a_changed_aseg_stays_until_surfaces_replace_it_and_is_then_kept(run, animal):
    run("one", "segment")
    animal.path("aseg").write_bytes(gzip.compress(b"mine"))
    assert run("one", "segment") == "mine"
    assert run("one", "measure") == "bounded one"
    assert [*map(text, animal.out.glob("set_aside/*/sub-a/anat/*"))] == ["mine"]
