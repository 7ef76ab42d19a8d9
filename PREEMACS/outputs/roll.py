"""Which scan each name of an output folder stands for, so that a rating stays with its brain."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.outputs.aside import set_aside
from PREEMACS.outputs.dataset import is_preprocessed, started_animals
from PREEMACS.outputs.folder import ResultFolder
from PREEMACS.outputs.layout import RATINGS_TABLE, OutputPaths
from PREEMACS.outputs.ratings import Rating, read_ratings, save_rating
from PREEMACS.outputs.record import Record, updating
from PREEMACS.outputs.source import Source

# The keys of two notes in the output folder's record.
SCANS = "FirstRuns"  # the checksum of each animal's first run, by the animal's name
RATINGS = "RatingsOfScans"  # the last rating of each scan that has lost its name, by its checksum
GONE = ""  # stands in SCANS for the checksum of an animal that has left the folder


def first_run(animal: OutputPaths) -> str | None:
    """Return the checksum of an animal's first run, which sets its space, even if its own record is lost."""
    if source := Source.stored(Record.of(animal)):
        return source.first
    known = Record.of(ResultFolder(animal.out, animal.out)).notes.get(SCANS, {})
    return (known.get(animal.name) or None) if is_preprocessed(animal) else None


def past_and_present(out: Path) -> list[OutputPaths]:
    """Return the animals of a folder, and those that it is known to have held."""
    names = Record.of(ResultFolder(out, out)).notes.get(SCANS, {})
    return list(set(started_animals(out)) | {OutputPaths.called(out, name) for name in names})


def call_roll(out: Path) -> None:
    """Let ratings follow their scans, and set aside what is left of animals that are gone."""
    known, animals = Record.of(ResultFolder(out, out)).notes.get(SCANS, {}), started_animals(out)
    sources = {one: source for one in animals if (source := Source.stored(Record.of(one)))}
    gone = [
        OutputPaths.called(out, name) for name in known.keys() - {one.name for one in animals} if known[name]
    ]
    changed = [one for one, source in sources.items() if known.get(one.name) not in source.runs]
    left = [*gone, *(one for one in changed if one.name in known and Record.of(one).name != one.name)]
    remains = [path for one in left for path in (one.report, one.freesurfer)]
    remains += [one.average.report for one in gone if not one.average.home.exists()]
    set_aside(remains, out, "Of an animal that is gone")
    now = known | {one.name: GONE for one in gone} | {one.name: own.first for one, own in sources.items()}
    if now != known:
        # An unreadable table can wait for a later call: no command uses its ratings until it is mended.
        with suppress(InputError), updating(ResultFolder(out, out)) as record:
            ratings = read_ratings(out, [*animals, *gone])
            rated = {name: ratings.get(name, Rating()) for name in known if known[name]}
            losers = {one.name for one in (*gone, *changed)}
            lost = {known[name]: rating for name, rating in rated.items() if name in losers}
            held = {known[name]: rating for name, rating in rated.items() if name not in losers}
            of_scans = record.notes.get(RATINGS, {}) | held | lost
            for animal in changed:
                due = Rating(*of_scans.get(sources[animal].first, ()))
                _rate(animal, due, ratings, is_new_name=animal.name not in known)
            record.notes[RATINGS] = record.notes.get(RATINGS, {}) | lost
            record.notes[SCANS] = now


def _rate(animal: OutputPaths, due: Rating, ratings: Mapping[str, Rating], is_new_name: bool) -> None:
    """Give an animal the rating of its scan. A row that the user typed for a new name is kept."""
    if (typed := ratings.get(animal.name, Rating())) == due or (is_new_name and any(typed)):
        return
    if any(typed):
        why = f"The rating of {animal.name} was of another scan"
        set_aside([animal.out / RATINGS_TABLE], animal.out, why, keeps=True)
    save_rating(animal, due)
