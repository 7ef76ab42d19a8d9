"""Random sequences of commands and mishaps lose no byte of the user's, and let no stale result pass."""

import random
import shutil
from contextlib import suppress
from dataclasses import dataclass, field, replace

import pytest

from PREEMACS import InputError, QualityGateError
from PREEMACS.group.cohort import Cohort
from PREEMACS.outputs.dataset import started_animals
from PREEMACS.outputs.ratings import Rating, read_ratings, save_rating
from PREEMACS.outputs.record import Record, updating
from PREEMACS.outputs.state import state
from PREEMACS.workflow.overview import refresh_overview

NAMES, WHOLE, RUINOUS = "wxyz", 200, 170
ACTIONS = (
    "run",
    "run",
    "edit",
    "rate",
    "copy",
    "rename",
    "truncate",
    "change",
    "kill",
    "kill",
    "redo",
    "surface",
)


@dataclass(frozen=True)
class Truth:
    """What an animal's results must be made from, by the test's own bookkeeping."""

    t1: str
    t2: str = ""
    voxels: int = WHOLE

    @property
    def result(self):
        return ["+".join([*self.t1.split(), *self.t2.split()]), self.voxels]


@dataclass
class Story:
    lab: object
    rng: random.Random
    truths: dict = field(default_factory=dict)  # by name, the one that holds or, after a kill, two that may
    precious: list = field(default_factory=list)  # the user's bytes
    notes: dict = field(default_factory=dict)  # the first run that each rating was given to

    def new_word(self):
        return f"w{self.rng.randrange(10**9)}"

    def command(self, name):
        """Choose a run. Return its arguments, and the truth after it or None if it must be refused."""
        old = self.truths.get(name, [None])[0]
        if not old:
            return {"t1": (word := self.new_word())}, Truth(word)
        new = self.rng.choice(
            [
                old,
                replace(old, t1=f"{old.t1} {self.new_word()}"),
                replace(old, t2=self.new_word()),
                Truth(self.new_word()),
            ]
        )
        loses, replaces = (
            not {*old.t1.split(), *old.t2.split()} <= {*new.t1.split(), new.t2},
            self.rng.random() < 0.6,
        )
        return {"t1": new.t1, "t2": new.t2, "replace": replaces}, None if loses and not replaces else new

    def finish(self, name, error):
        """Check the end of a command that was let run."""
        truths = self.truths[name]
        if isinstance(error, QualityGateError):
            truths[:] = [one for one in truths if one.voxels < RUINOUS]
        else:
            assert error is None and state(self.lab.animal(name)).is_current
            truths[:] = [one for one in truths if one.result == self.lab.result(name)][:1]
        assert truths

    def run(self, name):
        arguments, new = self.command(name)
        before, error = self.lab.files(name), self.lab.run(name, **arguments)
        if new is None:
            assert isinstance(error, InputError) and self.lab.files(name) == before
        else:
            self.truths[name] = [new]
            self.finish(name, error)

    def kill(self, name):
        arguments, new = self.command(name)
        self.lab.killed(self.rng.randrange(160), lambda: self.lab.run(name, **arguments))
        self.truths[name] = [*self.truths[name], *filter(None, [new])]
        self.check()
        if new and self.rng.random() < 0.5:
            self.truths[name] = [new]
            self.finish(name, self.lab.run(name, **arguments))
        else:
            self.surface(name)
            if len(self.truths[name]) > 1:  # the gate has stopped it, so its head must tell
                head = self.lab.animal(name).path("t1").read_text()
                self.truths[name] = [one for one in self.truths[name] if one.result[0] == head][:1]

    def surface(self, name, **options):
        self.finish(name, self.lab.run(name, **options))

    def redo(self, name):
        with updating(self.lab.animal(name)) as record:
            record.stages[self.rng.choice(["register", "quality"])].method = 0
        self.surface(name, redo=True)

    def edit(self, name):
        if self.lab.animal(name).path("sidecar").exists():
            self.lab.run(name, modules=(1, 2))  # so that no earlier stroke is painted over by the test itself
            in_place = bool(self.lab.animal(name).edit("mask")) or self.rng.random() < 0.5
            voxels = self.rng.choice([n for n in range(164, WHOLE) if n != self.truths[name][0].voxels])
            self.precious.append(self.lab.edit(name, voxels, in_place))
            self.truths[name] = [replace(self.truths[name][0], voxels=voxels)]

    def rate(self, name):
        refresh_overview(self.lab.out)  # as the viewer does when it starts
        stored = read_ratings(self.lab.out).get(f"sub-{name}", Rating())
        save_rating(self.lab.animal(name), Rating("good", f"{stored.note} {(note := self.new_word())}"))
        self.notes[note] = self.truths[name][0].t1.split()[0]

    def copy(self, name, move=shutil.copytree):
        if free := [other for other in NAMES if other not in self.truths]:
            move(self.lab.animal(name).home, self.lab.animal(other := self.rng.choice(free)).home)
            self.truths[other] = [*self.truths[name]]
            return other

    def rename(self, name):
        if self.copy(name, shutil.move):
            del self.truths[name]

    def spoil(self, name, change):
        """Change an output in place, unless it holds the user's bytes."""
        animal = self.lab.animal(name)
        paths = [
            path for path in animal.paths("t1", "quality", "pial", "lobe_table", "spec") if path.exists()
        ]
        with suppress(IndexError):
            path = self.rng.choice([path for path in paths if path.read_bytes() not in self.precious])
            path.write_bytes(change(path.read_bytes()))
            return path.read_bytes()

    def truncate(self, name):
        self.spoil(name, lambda content: content[: len(content) // 2])

    def change(self, name):
        if content := self.spoil(name, lambda content: content + f"<!--{self.new_word()}-->".encode()):
            self.precious.append(content)

    def check(self):
        files = [
            path for path in self.lab.out.rglob("[!.]*") if path.is_file() and "/.draft/" not in str(path)
        ]
        contents = {path.read_bytes() for path in files}
        assert {*self.precious} <= contents
        assert all(any(note.encode() in content for content in contents) for note in self.notes)
        for animal in Cohort.of(started_animals(self.lab.out), ignore_gate=False).animals:
            assert self.lab.result(animal.subject) in [one.result for one in self.truths[animal.subject]]

    def own_files(self, name):
        """Those that no command on another animal may touch. The overview marks its page and record."""
        animal, files = self.lab.animal(name), self.lab.files(name)
        is_renamed = Record.of(animal).name != animal.name  # so any FreeSurfer copy is its predecessor's
        places = [animal.home, *[animal.freesurfer] * (not is_renamed)]
        own = (path for path in files if path != animal.record_path and {*places} & {*path.parents})
        return {path: files[path] for path in own}

    def check_ratings(self, name):
        notes = read_ratings(self.lab.out).get(f"sub-{name}", Rating()).note.split()
        assert {self.notes[note] for note in notes} <= {self.truths[name][0].t1.split()[0]}


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(n, marks=pytest.mark.slow) for n in range(8, 80))]
)
def test_no_byte_is_lost_and_no_stale_result_is_used(lab, seed):
    story = Story(lab, rng := random.Random(seed))
    story.run("x")
    for _ in range(30):
        action = rng.choice(ACTIONS)
        name = rng.choice(NAMES if action == "run" else sorted(story.truths))
        others = {other: story.own_files(other) for other in story.truths if other != name}
        getattr(story, action)(name)
        story.check()
        assert all(before.items() <= lab.files(other).items() for other, before in others.items())
        if action in ("surface", "redo", "kill"):
            story.check_ratings(name)
