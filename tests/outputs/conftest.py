"""A lab whose commands are the real ones, on stand-in stages. Each result spells out its source."""

import json
import os
import signal
import sys
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path

import numpy as np
import pytest

from PREEMACS.errors import PreemacsError
from PREEMACS.execution.settings import Execution
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.dataset import find_animals
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.references import volume_atlases
from PREEMACS.scans.corrections import Corrections
from PREEMACS.stages import shared_files
from PREEMACS.stages.given_scans import with_stored_scans
from PREEMACS.system.files import read_json, write_json, write_text
from PREEMACS.workflow import overview
from PREEMACS.workflow.job import PipelineJob
from PREEMACS.workflow.pipeline import STAGES
from PREEMACS.workflow.process import process
from PREEMACS.workflow.settings import Settings, named_references

WHOLE = 200  # voxels in an automatic mask
RUINOUS = 170  # an edit that leaves fewer is stopped by the gate


def mask_of(voxels):
    return Volume((np.arange(512) < voxels).reshape(8, 8, 8), np.eye(4))


def make_head(job, draft):
    job = with_stored_scans(job)
    write_text(draft.path("t1"), "+".join(path.read_text() for path in (*job.t1, *job.t2)))
    write_json(draft.path("sidecar"), {"InputToOutput": np.eye(4).tolist(), "T1wRuns": ["a run"]})
    mask_of(WHOLE).save(draft.automatic("mask"))


def head_of(animal):
    return [animal.path("t1").read_text(), int(Volume.load(animal.path("mask")).data.sum())]


def make_verdict(job, draft):
    verdict = "large" if head_of(job.animal)[1] < RUINOUS else "minimal"
    write_json(draft.path("quality"), {"Verdict": verdict, "Reasons": []})


def make_surfaces(job, draft):
    for path in draft.paths("white", "pial"):
        write_text(path, json.dumps(head_of(job.animal)))


def make_table(job, draft):
    write_text(draft.path("lobe_table"), job.animal.path("pial", "L").read_text() + "\n")


def make_copies(job, draft):
    write_text(draft.path("spec"), f"<spec>{job.animal.name}</spec>")
    write_text(draft.freesurfer / "stats/lobes.stats", job.animal.path("lobe_table").read_text())


def make_page(job, draft):
    table = job.animal.path("lobe_table")
    write_text(draft.report, f"<html><body>{table.exists() and table.read_text()}</body></html>")


MAKERS = {
    "preprocess": make_head,
    "quality": make_verdict,
    "cortex": make_surfaces,
    "measure": make_table,
    "export": make_copies,
    "report": make_page,
}


@dataclass
class Lab:
    folder: Path
    made: list[str] = field(default_factory=list)
    during: object = lambda name: None

    @property
    def out(self):
        return self.folder / "out"

    def animal(self, name):
        return OutputPaths.called(self.out, f"sub-{name}")

    def scan(self, content):
        if not (path := self.folder / f"{content}.nii").exists():
            path.write_text(content)
        return path

    def run(self, name, t1="", t2="", modules=(1, 2, 3), offered="", mask=None, corrections=None, **options):
        """Scans are given as words. Without any, this is `surface`. It returns any failure."""
        self.made.clear()
        scans = (tuple(map(self.scan, words.split())) for words in (t1, t2, offered))
        job = PipelineJob(
            self.animal(name), next(scans), next(scans), mask and self.scan(mask), offered=next(scans)
        )
        job = replace(job, corrections=Corrections.checked(**corrections or {}))
        try:
            if not t1:
                find_animals(self.out, [job.animal.subject], None)
            models = named_references(gate_model=options.pop("gate_model", None))
            settings = Settings(Execution(nprocs=1), models, **options)
            return next(iter(process(self.out, [job], modules if t1 else modules[1:], settings).values()))
        except PreemacsError as error:
            return error

    def edit(self, name, voxels, in_place=False):
        animal = self.animal(name)
        mask_of(voxels).save(
            path := animal.path("mask") if in_place else animal.edits / animal.path("mask").name
        )
        return path.read_bytes()

    def result(self, name):
        return read_json(self.animal(name).path("lobe_table"))

    def files(self, name):
        """The content of an animal's visible files."""
        animal = self.animal(name)
        paths = *animal.home.rglob("*"), *animal.freesurfer.rglob("*"), animal.report
        shown = (path for path in paths if path.is_file() and "/." not in str(path.relative_to(self.out)))
        return {path: path.read_bytes() for path in shown}

    def aside(self, pattern="**/*"):
        return [
            path.read_bytes() for path in sorted(self.out.glob(f"set_aside/*/{pattern}")) if path.is_file()
        ]

    def killed(self, number, work):
        """Run `work` in a child process, and return whether it came to that many changes on disk."""
        if not (child := os.fork()):
            changes = count()

            def watch(event, _):
                if event in ("os.rename", "os.remove", "os.link") and next(changes) == number:
                    os.kill(os.getpid(), signal.SIGKILL)

            try:
                sys.addaudithook(watch)
                work()
            finally:
                os._exit(0)
        return os.WIFSIGNALED(os.waitpid(child, 0)[1])


@pytest.fixture
def lab(tmp_path, monkeypatch):
    lab = Lab(tmp_path)

    def stand_in(stage):
        def make(job, draft):
            MAKERS.get(stage.name, lambda *_: None)(job, draft)
            lab.made.append(stage.name)
            lab.during(stage.name)

        reads = stage.reads if stage.name != "export" else lambda job: job.animal.paths("lobe_table")
        return replace(stage, make=make, reads=reads, writes=lambda _: (), sentence=lambda _: "")

    for name, stage in STAGES.items():
        monkeypatch.setitem(STAGES, name, stand_in(stage))
    monkeypatch.setattr(volume_atlases, "add_volume_atlases", lambda *_: None)
    monkeypatch.setattr(shared_files, "provide_shared_files", lambda _: None)
    monkeypatch.setattr(overview, "render_group", lambda _: "</html>")
    monkeypatch.setattr(os, "fsync", lambda _: None)  # only a power cut needs it
    return lab
