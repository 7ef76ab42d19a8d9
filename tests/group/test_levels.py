import pytest

from PREEMACS.group.cohort import Cohort
from PREEMACS.group.design import Design
from PREEMACS.group.formula import Formula
from PREEMACS.group.participants import Participants
from PREEMACS.io.layout import OutputPaths


@pytest.fixture
def read(tmp_path):
    def modelled(column, cells):
        animals = [OutputPaths(tmp_path, str(n)) for n in range(2 * len(cells))]
        rows = "".join(f"{n}\t{cell}\n" for n, cell in enumerate(2 * cells))
        (tmp_path / "p.tsv").write_text(f"participant_id\t{column}\n{rows}", "utf-8")
        table = Participants.read(tmp_path / "p.tsv", animals)
        tidy = [table.described(animal)[column] for animal in animals[: len(cells)]]
        return Design.of(Formula.parsed(column), table, Cohort(animals, {})), tidy

    return modelled


@pytest.mark.parametrize(
    ("column", "cells", "levels", "label"),
    [
        ("sex", "M F male female", "male female male female", "sexMaleVsFemale"),
        ("sex", "M F M F", "M F M F", "sexMVsF"),
        ("sex", "Male Female", "Male Female", "sexMaleVsFemale"),
        ("gender", "m F MALE F", "MALE F MALE F", "genderMALEVsF"),
        ("handedness", "L r left Right", "left Right left Right", "handednessRightVsLeft"),
        ("group", "Sham sham drug drug", "sham sham drug drug", "groupShamVsDrug"),
    ],
)
def test_spellings_of_one_value_are_one_level(read, column, cells, levels, label):
    design, tidy = read(column, cells.split())
    assert ([one.label for one in design.contrasts], tidy, design.cautions) == ([label], levels.split(), [])


@pytest.mark.parametrize(
    "pair",
    [
        ("control", "ctrl"),
        ("lesion ", "lesioned"),
        ("lesion", "lesoin"),
        ("cantrol", "control"),
        ("lesion", "lésion"),
        ("wild-type", "wildtype"),
        ("L", "left"),
    ],
)
def test_near_twins_stay_apart_and_are_named(read, pair):
    design, _ = read("group", [*pair, "sham"])
    (caution,) = design.cautions
    assert design.matrix.shape[1] == 3 and all(repr(level.strip()) in caution for level in pair)


@pytest.mark.parametrize(
    "pair",
    [
        ("treated", "untreated"),
        ("typical", "atypical"),
        ("dose10", "dose100"),
        ("groupA", "groupB"),
        ("stage I", "stage II"),
        ("SIV+", "SIV-"),
        ("drug", "drug and stress"),
        ("mulatta", "fascicularis"),
    ],
)
def test_levels_that_differ_on_purpose_get_no_caution(read, pair):
    assert read("group", list(pair))[0].cautions == []
