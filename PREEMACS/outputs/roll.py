"""Which scan each name of an output folder stands for, so that no rating or page passes to another."""

from contextlib import suppress
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.io.dataset import started_animals
from PREEMACS.io.layout import RATINGS_TABLE, OutputPaths
from PREEMACS.io.ratings import Rating, read_ratings, save_rating
from PREEMACS.outputs.aside import set_aside
from PREEMACS.outputs.folder import ResultFolder
from PREEMACS.outputs.record import Record, note
from PREEMACS.outputs.source import Source

SCANS = "FirstRuns"  # the note, by the animals' names. A name that is gone stays, for the sake of its rating.


def call_roll(out: Path) -> None:
    """Set aside the ratings of scans that are gone, and the pages of animals that are."""
    known, animals = Record.of(folder := ResultFolder(out, out)).notes.get(SCANS, {}), started_animals(out)
    sources = {one: source for one in animals if (source := Source.stored(Record.of(one)))}
    gone = {name: known[name] for name in known.keys() - {one.name for one in animals}}
    averages = {name.partition("_")[0] for name in gone} - {one.entities[0] for one in animals}
    pages = [OutputPaths.called(out, name).report for name in gone]
    pages += [OutputPaths.called(out, name).average.report for name in averages]
    set_aside(pages, out, "Of an animal that is gone")
    earlier_names = {scan: name for name, scan in gone.items()}
    with suppress(InputError):  # until the table is mended, no command goes by it
        for animal, source in sources.items():
            if animal.name in known and known[animal.name] not in source.runs:
                _withdraw_rating(animal)
            if known.get(animal.name) != source.first and source.first in earlier_names:
                _carry_rating(OutputPaths.called(out, earlier_names[source.first]), animal)
        note(folder, SCANS, known | {animal.name: source.first for animal, source in sources.items()})


def _withdraw_rating(animal: OutputPaths) -> None:
    if any(read_ratings(animal.out, started_animals(animal.out)).get(animal.name, ())):
        table = animal.out / RATINGS_TABLE
        set_aside([table], animal.out, f"The rating of {animal.name} was of a scan that is gone", keeps=True)
        save_rating(animal, Rating())


def _carry_rating(earlier: OutputPaths, renamed: OutputPaths) -> None:
    ratings = read_ratings(renamed.out, [earlier, renamed])
    if any(rating := ratings.get(earlier.name, Rating())) and not any(ratings.get(renamed.name, ())):
        save_rating(renamed, rating)
