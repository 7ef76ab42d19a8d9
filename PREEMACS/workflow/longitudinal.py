"""Taking a subject's sessions through their stages together, by way of their average."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from PREEMACS.errors import InputError, PreemacsError
from PREEMACS.group.change import check_times, session_years
from PREEMACS.group.cohort import verdict
from PREEMACS.io.files import read_json_or_nothing, write_json
from PREEMACS.io.layout import Animal, Base, started_animals
from PREEMACS.io.user_tables import SESSION, SUBJECT, Row, read_animal_table
from PREEMACS.workflow.edits import apply_edits
from PREEMACS.workflow.locks import running
from PREEMACS.workflow.record import Record
from PREEMACS.workflow.runner import Endings
from PREEMACS.workflow.stage import Job
from PREEMACS.workflow.stages import BASE_STAGES

AVERAGE = ("preprocess", "register", "segment", "cortex", "spheres")

Process = Callable[[Sequence[Job], tuple[str, ...]], Mapping[Job, PreemacsError | None]]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Longitudinal:
    """What a command says about sessions. If it is silent, each subject stays as it was last run."""

    wanted: bool | None
    times: dict[str, dict[str, float]]  # in years, by subject and session

    @classmethod
    def checked(
        cls, wanted: bool | None, table: Path | None, jobs: Sequence[Job], bids_dir: Path | None = None
    ) -> "Longitudinal":
        """The times come from `table`, or else from the dataset's own files."""
        animals = [*(job.animal for job in jobs), *(started_animals(jobs[0].animal.out) if jobs else [])]
        choice, rows, times = cls(wanted, {}), _table_rows(table) if table else [], {}
        subjects = {job.animal.subject for job in jobs if choice.includes(job.animal)}
        if table and not subjects:
            raise InputError(f"{table} is for longitudinal runs: add --longitudinal, with --session labels.")
        for subject in subjects:
            own = bids_dir and bids_dir / f"sub-{subject}" / f"sub-{subject}_sessions.tsv"
            if table or (own and own.exists()):
                found = read_animal_table(own, SESSION) if own and not table else rows
                times[subject] = session_years(found, subject, animals)
        return cls(wanted, times)

    def includes(self, animal: Animal) -> bool:
        return bool(
            animal.session and (Base.of(animal).times.exists() if self.wanted is None else self.wanted)
        )

    def run(self, jobs: Sequence[Job], names: tuple[str, ...], process: Process) -> Endings:
        """Sessions that the command did not name, but that share an average with one it did, are added."""
        own = [job for job in jobs if self.includes(job.animal)]
        if self.wanted and len(own) < len(jobs):
            log.warning("An animal without sessions is run on its own: --longitudinal needs session labels.")
        for base in {Base.of(job.animal) for job in jobs if job.animal.session and job not in own}:
            _dissolve(base)
            base.times.unlink(missing_ok=True)
        endings = dict(process([job for job in jobs if job not in own], names))
        return endings | (self._run_together(own, names, process) if own else {})

    def _run_together(self, jobs: list[Job], names: tuple[str, ...], process: Process) -> Endings:
        before, later = names[: names.index("cortex")], names[names.index("register") :]
        others = _other_sessions(jobs)
        endings = {**process(jobs, before), **process(others, later[: later.index("cortex")])}
        assessed = [job for job in (*jobs, *others) if verdict(job.animal)]
        averages = [
            job
            for base in dict.fromkeys(Base.of(j.animal) for j in assessed)
            if (job := self._average(base, assessed))
        ]
        failures = {job.animal: error for job, error in process(averages, AVERAGE).items() if error}
        ready = [job for job in assessed if Base.of(job.animal) not in failures]
        unfinished = {job: error for job, error in process(ready, later).items() if error}
        stopped = {*failures, *(job.animal for job in unfinished)}
        whole = [job for job in averages if not stopped & {job.animal, *job.sessions}]
        failures |= {job.animal: error for job, error in process(whole, ("change",)).items() if error}
        return {
            job: error or unfinished.get(job) or failures.get(Base.of(job.animal))
            for job, error in endings.items()
        }

    def _average(self, base: Base, jobs: Sequence[Job]) -> Job | None:
        """The job of one subject's average, which takes the sessions that the gate lets through."""
        sessions = sorted(
            (
                job.animal
                for job in jobs
                if Base.of(job.animal) == base and (job.ignore_gate or verdict(job.animal) != "large")
            ),
            key=lambda session: session.name,
        )
        stored = read_json_or_nothing(base.times)
        if (times := {"Years": self.times.get(base.subject) or stored.get("Years", {})}) != stored:
            write_json(base.times, times)
        if len(sessions) > 1:
            return Job(base, sessions=tuple(sessions))
        log.warning("%s has fewer than two usable sessions, so there is no change to measure yet.", base.name)
        _dissolve(base)
        return None


def _table_rows(path: Path) -> list[Row]:
    rows = read_animal_table(path, SUBJECT)
    check_times(path, rows)
    return rows


def _other_sessions(jobs: Sequence[Job]) -> list[Job]:
    given, models = {job.animal for job in jobs}, {job.animal.subject: job for job in jobs}
    return [
        Job(animal, ignore_gate=model.ignore_gate, gate_model=model.gate_model)
        for animal in started_animals(jobs[0].animal.out)
        if (model := models.get(animal.subject)) and animal.session and animal not in given
        if animal.path("sidecar").exists()
    ]


def _dissolve(base: Base) -> None:
    """Remove an average's results. Edits to it stay."""
    if base.anat.exists():
        with running(base):
            apply_edits(base)
            for name in reversed(BASE_STAGES):
                Record(base, name).remove_results()
