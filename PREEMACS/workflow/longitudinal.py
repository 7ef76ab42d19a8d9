"""Taking a subject's sessions through their stages together, by way of their average."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from PREEMACS.errors import InputError, PreemacsError, QualityGateError
from PREEMACS.group.cohort import verdict
from PREEMACS.io.dataset import started_animals
from PREEMACS.io.layout import AveragePaths, OutputPaths, average_of
from PREEMACS.io.user_tables import SESSION, Row, read_animal_table
from PREEMACS.longitudinal.session_times import SessionTimes, read_times_table
from PREEMACS.longitudinal.time_units import UnclearUnitError
from PREEMACS.workflow.edits import apply_edits
from PREEMACS.workflow.engines import FREESURFER, engine_of
from PREEMACS.workflow.locks import running
from PREEMACS.workflow.record import Record
from PREEMACS.workflow.runner import Endings
from PREEMACS.workflow.stage import Job
from PREEMACS.workflow.stages import BASE_STAGES, GATE_ROLE

AVERAGE = ("preprocess", "register", "segment", "cortex", "spheres")

Process = Callable[[Sequence[Job], tuple[str, ...]], Mapping[Job, PreemacsError | None]]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Longitudinal:
    """What a command says about sessions. If it is silent, each subject stays as it was last run."""

    times: dict[AveragePaths, SessionTimes]  # of the subjects that are longitudinal

    @classmethod
    def checked(
        cls, wanted: bool | None, table: Path | None, jobs: Sequence[Job], bids_dir: Path | None = None
    ) -> "Longitudinal":
        """The times come from `table`, or else from an earlier one, or else from the dataset's own files."""
        animals = [*(job.animal for job in jobs), *(started_animals(jobs[0].animal.out) if jobs else [])]
        bases = dict.fromkeys(AveragePaths.of(job.animal) for job in jobs if job.animal.session)
        chosen = [base for base in bases if (base.times.exists() if wanted is None else wanted)]
        if table and not chosen:
            raise InputError(f"{table} is for longitudinal runs: add --longitudinal, with --session labels.")
        if wanted and not all(job.animal.session for job in jobs):
            log.warning("An animal without sessions is run on its own: --longitudinal needs session labels.")
        _check_engines([job for job in jobs if AveragePaths.of(job.animal) in chosen and job.animal.session])
        given = read_times_table(table) if table else []
        return cls({base: _times(base, animals, given, bids_dir).without_mere_hours() for base in chosen})

    def run(self, jobs: Sequence[Job], names: tuple[str, ...], process: Process) -> Endings:
        """Sessions that the command did not name, but that share an average with one it did, are added."""
        own = [job for job in jobs if job.animal.session and AveragePaths.of(job.animal) in self.times]
        endings = _run_apart([job for job in jobs if job not in own], names, process)
        endings |= self._run_together(own, names, process) if own else {}
        return {j: end for j, end in endings.items() if j in jobs or not isinstance(end, QualityGateError)}

    def _run_together(self, jobs: list[Job], names: tuple[str, ...], process: Process) -> Endings:
        before, later = names[: names.index("cortex")], names[names.index("register") :]
        others = _other_sessions(jobs)
        endings = {**process(jobs, before), **process(others, later[: later.index("cortex")])}
        failures = _waiting([job.animal for job in endings])
        assessed = [job for job in (*jobs, *others) if verdict(job.animal)]
        bases = dict.fromkeys(
            AveragePaths.of(job.animal) for job in assessed if AveragePaths.of(job.animal) not in failures
        )
        averages = [job for base in bases if (job := self._average(base, assessed))]
        failures |= {job.animal: error for job, error in process(averages, AVERAGE).items() if error}
        ready = [job for job in assessed if AveragePaths.of(job.animal) not in failures]
        unfinished = {job: error for job, error in process(ready, later).items() if error}
        stopped = {*failures, *(job.animal for job in unfinished)}
        whole = [job for job in averages if not stopped & {job.animal, *job.sessions}]
        failures |= {job.animal: error for job, error in process(whole, ("change",)).items() if error}
        return {
            job: error or unfinished.get(job) or failures.get(AveragePaths.of(job.animal))
            for job, error in endings.items()
        }

    def _average(self, base: AveragePaths, jobs: Sequence[Job]) -> Job | None:
        """The job of one subject's average, which takes the sessions that the gate lets through."""
        usable = [job.animal for job in jobs if job.ignore_gate or verdict(job.animal) != "large"]
        sessions = sorted((one for one in usable if AveragePaths.of(one) == base), key=lambda one: one.name)
        self.times[base].save(base.times)
        if len(sessions) < 2:
            log.warning("%s has fewer than two usable sessions, so it has no change yet.", base.name)
            _dissolve(base)
            return None
        if not base.edit("white_mask") and any(session.edit("white_mask") for session in sessions):
            log.warning(
                "The sessions of %s take their mesh from its average, so an edit of a session's white mask "
                "can only shift it: make a large correction in %s.",
                base.name,
                base.path("white_mask"),
            )
        return Job(base, sessions=tuple(sessions))


def _check_engines(jobs: Sequence[Job]) -> None:
    for job in (*jobs, *_other_sessions(jobs)):
        if engine_of(job) == FREESURFER:
            raise InputError(
                f"{job.animal.name} would be run longitudinally by FreeSurfer, which only the native engine "
                "can do: add --engine native, or --no-longitudinal."
            )


def _times(
    base: AveragePaths, animals: Sequence[OutputPaths], given: list[Row], bids_dir: Path | None
) -> SessionTimes:
    labels = {animal.session for animal in animals if animal.subject == base.subject and animal.session}
    stored = SessionTimes.load(base.times).matched(labels)
    if given:
        times = stored.updated(
            replace(SessionTimes.of(given, base.subject, animals, bids_dir), is_given=True)
        )
        if len(labels) > 1 and (missing := labels - set(times.years)):
            raise InputError(f"{given[0].path} has no time for {base.name}_ses-{min(missing)}: add it.")
        return times
    own = bids_dir and bids_dir / base.name / f"{base.name}_sessions.tsv"
    if own and own.exists() and not (stored.is_given and labels <= set(stored.years)):
        try:
            rows = read_animal_table(own, SESSION)
            return stored.updated(SessionTimes.of(rows, base.subject, animals, bids_dir))
        except InputError as error:  # no reason to hold up a study
            log.warning("%s Until then, its times are not used.", error)
            if isinstance(error, UnclearUnitError) and not stored.is_given:
                return SessionTimes()  # the stored times rest on the same unit
    return stored


def _run_apart(jobs: list[Job], names: tuple[str, ...], process: Process) -> Endings:
    """A subject that was longitudinal loses its average, so all its sessions are redone."""
    leaving = [job for job in jobs if job.animal.session and AveragePaths.of(job.animal).times.exists()]
    others, bases = _other_sessions(leaving), {AveragePaths.of(job.animal) for job in leaving}
    for base in bases:
        _dissolve(base)
    endings = {**process(jobs, names), **process(others, names[names.index("register") :])}
    for base in bases:  # last, so that an interrupted command finds the other sessions again
        base.times.unlink(missing_ok=True)
    return endings


def _other_sessions(jobs: Sequence[Job]) -> list[Job]:
    """They keep their verdicts, and their place in the average."""
    given, models = {job.animal for job in jobs}, {job.animal.subject: job for job in jobs}
    return [
        Job(
            animal,
            ignore_gate=model.ignore_gate or bool(average_of(animal) and verdict(animal) == "large"),
            gate_model=model.gate_model,
            ignored_inputs=(GATE_ROLE, *model.ignored_inputs),
            engine=model.engine,
        )
        for animal in (started_animals(jobs[0].animal.out) if jobs else [])
        if (model := models.get(animal.subject)) and animal.session and animal not in given
        if animal.path("sidecar").exists()
    ]


def _waiting(sessions: Sequence[OutputPaths]) -> dict[OutputPaths, PreemacsError]:
    """An average is not rebuilt because one of its sessions has failed for now."""
    return {
        base: PreemacsError(
            f"The average of {base.name} waits for {session.name}, which failed: "
            f"mend that and repeat the command, or move {session.anat.parent} out of the output folder."
        )
        for session in sessions
        if (base := average_of(session)) and not verdict(session)
    }


def _dissolve(base: AveragePaths) -> None:
    """Remove an average's results. Edits to it stay."""
    if base.anat.exists():
        with running(base):
            apply_edits(base)
            for name in reversed(BASE_STAGES):
                Record(base, name).remove_results()
