"""Taking a subject's sessions through their stages together, by way of their average."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from PREEMACS.edits.masks import apply_edits
from PREEMACS.errors import InputError, PreemacsError, QualityGateError
from PREEMACS.execution.locks import running
from PREEMACS.execution.stage import Failures
from PREEMACS.formats.user_tables import SESSION, Row, read_animal_table
from PREEMACS.longitudinal.session_times import SessionTimes, read_times_table
from PREEMACS.outputs.dataset import is_preprocessed, started_animals
from PREEMACS.outputs.draft import Draft
from PREEMACS.outputs.layout import AveragePaths, OutputPaths, average_of
from PREEMACS.outputs.record import Record
from PREEMACS.outputs.state import outdated_stages, verdict
from PREEMACS.stages.surface_engines import FREESURFER, engine_of
from PREEMACS.workflow.job import PipelineJob
from PREEMACS.workflow.pipeline import AVERAGE_STAGES

AVERAGE = tuple(AVERAGE_STAGES)[:-2]  # all before the change and the report, which need the sessions

Process = Callable[[Sequence[PipelineJob], tuple[str, ...]], Failures]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Longitudinal:
    """The subjects to run longitudinally. Unless the command says, each is run as it was last time."""

    times: dict[AveragePaths, SessionTimes]  # of the subjects that are longitudinal
    refused: dict[AveragePaths, InputError]  # the subjects whose own sessions file is faulty

    @classmethod
    def checked(
        cls,
        wanted: bool | None,
        table: Path | None,
        jobs: Sequence[PipelineJob],
        bids_dir: Path | None = None,
    ) -> "Longitudinal":
        """Choose the subjects. Their times come from `table`, an earlier one, or the dataset's files."""
        animals = [*(job.animal for job in jobs), *(started_animals(jobs[0].animal.out) if jobs else [])]
        subjects = dict.fromkeys(job.animal.average for job in jobs if job.animal.session)
        chosen = [average for average in subjects if (average.times.exists() if wanted is None else wanted)]
        if table and not chosen:
            raise InputError(f"{table} is for longitudinal runs: add --longitudinal, with --session labels.")
        if wanted and not all(job.animal.session for job in jobs):
            log.warning("An animal without sessions is run on its own: --longitudinal needs session labels.")
        _check_engines([job for job in jobs if job.animal.average in chosen and job.animal.session])
        given = read_times_table(table) if table else []
        times, refused = {}, {}
        for average in chosen:
            try:
                times[average] = _times(average, animals, given, bids_dir).without_mere_hours()
            except InputError as error:
                if given:  # the command's own table is at fault, and not one animal's file
                    raise
                log.warning(error)
                refused[average] = error
        return cls(times, refused)

    def run(self, jobs: Sequence[PipelineJob], names: tuple[str, ...], process: Process) -> Failures:
        """Run the jobs, and any session that the command did not name but that shares their average."""
        sessions = {job: job.animal.average for job in jobs if job.animal.session}
        own = [job for job, average in sessions.items() if average in self.times]
        refused = {job: self.refused[average] for job, average in sessions.items() if average in self.refused}
        apart = [job for job in jobs if job not in own and job not in refused]
        failures = {**refused, **_run_apart(apart, names, process)}
        failures |= self._run_together(own, names, process) if own else {}
        return {j: end for j, end in failures.items() if j in jobs or not isinstance(end, QualityGateError)}

    def _run_together(self, jobs: list[PipelineJob], names: tuple[str, ...], process: Process) -> Failures:
        """Run the sessions by way of their averages. Finished results stay until the new surfaces exist."""

        def begin(jobs: Sequence[PipelineJob], names: tuple[str, ...]) -> Failures:
            failures = process([replace(job, waits=True) for job in jobs], names)
            return {replace(job, waits=False): error for job, error in failures.items()}

        before, later = names[: names.index("cortex")], names[names.index("damage") :]
        others = _other_sessions(jobs)
        failures = {**begin(jobs, before), **begin(others, later[: later.index("cortex")])}
        held_up = _waiting([job.animal for job, error in failures.items() if error])
        assessed = [job for job in (*jobs, *others) if not failures[job]]
        subjects = dict.fromkeys(job.animal.average for job in assessed if job.animal.average not in held_up)
        averages = [job for average in subjects if (job := self._average(average, assessed))]
        held_up |= {job.animal: error for job, error in begin(averages, AVERAGE).items() if error}
        ready = [job for job in assessed if job.animal.average not in held_up]
        unfinished = {job: error for job, error in process(ready, later).items() if error}
        stopped = {job.animal for job in unfinished}
        built = [job for job in averages if job.animal not in held_up]
        whole = [job for job in built if not stopped & {*job.sessions}]
        process([job for job in built if job not in whole], ())  # the other sessions already rest on it
        held_up |= {job.animal: error for job, error in process(whole, ("change",)).items() if error}
        return {
            job: error or unfinished.get(job) or held_up.get(job.animal.average)
            for job, error in failures.items()
        }

    def _average(self, average: AveragePaths, jobs: Sequence[PipelineJob]) -> PipelineJob | None:
        """Return the job of a subject's average, which takes the sessions that the gate lets through."""
        usable = [
            job.animal
            for job in jobs
            if job.ignore_gate or verdict(job.animal.latest) != "large" or _is_averaged(job.animal)
        ]
        sessions = _comparable(sorted((s for s in usable if s.average == average), key=lambda s: s.name))
        self.times[average].save(average.times)
        if len(sessions) < 2:
            log.warning("%s has fewer than two usable sessions, so it has no change yet.", average.name)
            _dissolve(average)
            return None
        if not average.edit("white_mask") and any(session.edit("white_mask") for session in sessions):
            log.warning(
                "The sessions of %s take their mesh from its average, so an edit of a session's white mask "
                "can only shift it: make a large correction in %s.",
                average.name,
                average.path("white_mask"),
            )
        log.info(average.name)
        return PipelineJob(average, sessions=tuple(sessions), redo=any(job.redo for job in jobs))


def _comparable(sessions: list[OutputPaths]) -> list[OutputPaths]:
    """Keep the sessions with a T1w if they are enough for an average, or else those with a T2w alone."""
    with_t1 = [session for session in sessions if not session.latest.is_t2_only]
    alone = [session for session in sessions if session not in with_t1]
    kept, others = (alone, with_t1) if len(with_t1) < 2 and len(alone) > len(with_t1) else (with_t1, alone)
    for session in others:
        log.warning(
            "%s has %s, unlike %s, and that would look like change: it is run on its own.",
            session.name,
            "only a T2w" if session in alone else "a T1w",
            kept[0].name,
        )
    return kept


def _is_averaged(session: OutputPaths) -> bool:
    """Return whether the session has surfaces from its average, as after an earlier --ignore-gate."""
    record = Record.of(session.latest)
    return bool(average_of(session)) and "cortex" in record.stages.keys() - outdated_stages(record)


def _check_engines(jobs: Sequence[PipelineJob]) -> None:
    for job in (*jobs, *_other_sessions(jobs)):
        if engine_of(job) == FREESURFER:
            raise InputError(
                f"{job.animal.name} would be run longitudinally by FreeSurfer, which only the native engine "
                "can do: add --engine native, or --no-longitudinal."
            )


def _times(
    average: AveragePaths, animals: Sequence[OutputPaths], given: list[Row], bids_dir: Path | None
) -> SessionTimes:
    labels = {animal.session for animal in animals if animal.subject == average.subject and animal.session}
    stored = SessionTimes.load(average.times).matched(labels)
    if given:
        times = stored.updated(
            replace(SessionTimes.of(given, average.subject, animals, bids_dir), is_given=True)
        )
        if len(labels) > 1 and (missing := labels - set(times.years)):
            raise InputError(f"{given[0].path} has no time for {average.name}_ses-{min(missing)}: add it.")
        return times
    own = bids_dir and bids_dir / average.name / f"{average.name}_sessions.tsv"
    if own and own.exists() and not (stored.is_given and labels <= set(stored.years)):
        rows = read_animal_table(own, SESSION)
        return stored.updated(SessionTimes.of(rows, average.subject, animals, bids_dir))
    return stored


def _run_apart(jobs: list[PipelineJob], names: tuple[str, ...], process: Process) -> Failures:
    """Run each job alone. A subject that was longitudinal loses its average, and all its sessions rerun."""
    leaving = [job for job in jobs if job.animal.session and job.animal.average.times.exists()]
    others, subjects = _other_sessions(leaving), {job.animal.average for job in leaving}
    for average in subjects:
        _dissolve(average)
    failures = {**process(jobs, names), **process(others, names[names.index("damage") :])}
    for average in subjects:  # last, so that an interrupted command finds the other sessions again
        average.times.unlink(missing_ok=True)
    return failures


def _other_sessions(jobs: Sequence[PipelineJob]) -> list[PipelineJob]:
    """Return jobs for the other sessions, which keep their verdicts and their place in the average."""
    given, models = {job.animal for job in jobs}, {job.animal.subject: job for job in jobs}
    return [
        PipelineJob(
            animal,
            ignore_gate=model.ignore_gate or bool(average_of(animal) and verdict(animal) == "large"),
            engine=model.engine,
            redo=model.redo,
        )
        for animal in (started_animals(jobs[0].animal.out) if jobs else [])
        if (model := models.get(animal.subject)) and animal.session and animal not in given
        if is_preprocessed(animal)
    ]


def _waiting(sessions: Sequence[OutputPaths]) -> dict[OutputPaths, PreemacsError]:
    """Return a failure for each average that must wait, since one of its sessions has failed for now."""
    return {
        average: PreemacsError(
            f"The average of {average.name} waits for {session.name}, which failed: "
            f"mend that and repeat the command, or move {session.home} out of the output folder."
        )
        for session in sessions
        if (average := average_of(session))
    }


def _dissolve(average: AveragePaths) -> None:
    """Set an average's results aside. Edits to it stay."""
    if Record.of(average).stages:
        with running(average):
            apply_edits(average)
            (draft := Draft(average)).open({})
            draft.drop(Record.of(draft.paths).stages)
            draft.swap()
            draft.discard()
