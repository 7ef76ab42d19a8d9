import pytest

from PREEMACS.engine.plan import run_stages
from PREEMACS.engine.stage import Stage, by_name
from PREEMACS.io.files import copy_file, write_text
from PREEMACS.io.layout import OutputPaths


@pytest.fixture
def animal(tmp_path):
    return OutputPaths.named(tmp_path / "out", "a")


@pytest.fixture
def run(animal, job_with, tmp_path):
    """Runs the named stand-ins on a scan with this content, and returns that of the aseg in `anat`."""
    scan = tmp_path / "scan"

    def segment(_, draft):
        for path in (draft.presurf_aseg, draft.path("aseg")):
            copy_file(scan, path)

    def measure(_, draft):
        write_text(draft.bounded_aseg, f"bounded {animal.presurf_aseg.read_text()}")

    job = job_with(
        animal,
        Stage("segment", "", segment, lambda _: by_name(scan)),
        Stage("measure", "", measure, lambda _: by_name(animal.presurf_aseg)),
    )

    def shown(content, *names):
        write_text(scan, content)
        assert run_stages(job, names, None) is None
        return animal.path("aseg").read_text()

    return shown


def test_the_aseg_is_bounded_for_as_long_as_the_surfaces_stand(run, animal):
    assert run("one", "segment") == "one"
    assert run("one", "segment", "measure") == run("one", "segment") == "bounded one"
    assert run("other", "segment") == "other"
    assert run("other", "measure") == "bounded other"
    animal.bounded_aseg.unlink()
    assert run("other", "segment") == "other"
    assert not (animal.log / "changed").exists()


def test_a_deleted_aseg_comes_back_bounded(run, animal):
    run("one", "segment", "measure")
    animal.path("aseg").unlink()
    assert run("one", "segment") == "bounded one"


def test_a_changed_aseg_stays_until_surfaces_replace_it_and_is_then_kept(run, animal):
    run("one", "segment")
    animal.path("aseg").write_text("mine")
    assert run("one", "segment") == "mine"
    assert run("one", "measure") == "bounded one"
    assert (animal.log / "changed" / animal.path("aseg").name).read_text() == "mine"
