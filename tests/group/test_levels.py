import pytest

from PREEMACS import InputError
from PREEMACS.group.cohort import Cohort
from PREEMACS.group.columns import holds_codes
from PREEMACS.group.design import Design
from PREEMACS.group.formula import Formula
from PREEMACS.group.participants import Participants
from PREEMACS.outputs.layout import OutputPaths


@pytest.fixture
def read(tmp_path):
    def modelled(column, cells, times=2):
        animals = [OutputPaths(tmp_path, str(n)) for n in range(times * len(cells))]
        rows = "".join(f"{n}\t{cell}\n" for n, cell in enumerate(times * cells))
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
        ("group", "wild-type wildtype ko KO", "wild-type wild-type ko ko", "groupWildTypeVsKo"),
        ("group", "lesion lésion sham sham", "lésion lésion sham sham", "groupShamVsLSion"),
    ],
)
def test_spellings_of_one_value_are_one_level(read, column, cells, levels, label):
    design, tidy = read(column, cells.split())
    assert ([one.label for one in design.contrasts], tidy, design.cautions) == ([label], levels.split(), [])


COMMON_SLIPS = "control/ctrl lesion/lesioned lesion/lesoin control/cantrol control/contrl control/controll"
RARE_SLIPS = (
    "sham/shm sham/shan control/ontrol control/controk left/L treatment/tretmant female/femal lesion/lsn"
)
REAL_LEVELS = """lesion/nolesion dose1/dose2 male/female pre/post groupA/groupB groupa/groupb
treated/untreated
typical/atypical dose10/dose100 stage_I/stage_II SIV+/SIV- drug/drug_and_stress mulatta/fascicularis SIV/SHIV
control/CR lesionL/lesionR dlPFC/dmPFC sham/shamdrug infant/intact control/control2 young/younger low/high
unilateral/bilateral ipsi/contra adult/adolescent A/B d1-2/d12 0.5mg/5mg Prisma/PrismaFit hypo/hyper"""


@pytest.mark.parametrize(
    ("pair", "count"),
    [(pair, count) for pair in COMMON_SLIPS.split() for count in (1, 4)]
    + [(pair, 1) for pair in RARE_SLIPS.split()],
)
def test_a_likely_slip_is_refused_with_its_line(read, pair, count):
    usual, slip = pair.split("/")
    with pytest.raises(InputError, match=f"line 10: group is '{slip}', which looks like '{usual}'"):
        read("group", ["other"] * 3 + [usual] * 5 + [slip] * count, 1)


@pytest.mark.parametrize("pair", [*(pair.split("/") for pair in REAL_LEVELS.split()), ("+/-", "-/-")])
@pytest.mark.parametrize("counts", [(4, 4), (1, 5), (5, 1)])
def test_levels_that_differ_on_purpose_stay_apart(read, pair, counts):
    design, _ = read("group", ["other", *[pair[0]] * counts[0], *[pair[1]] * counts[1]], 1)
    assert (design.matrix.shape[1], design.cautions) == (3, [])


def test_lookalikes_that_the_sidecar_lists_are_two_levels(read, tmp_path):
    (tmp_path / "p.json").write_text('{"group": {"Levels": {"infected": "", "injected": ""}}}')
    assert read("group", ["infected"] * 4 + ["injected"] * 4, 1)[0].matrix.shape[1] == 2


@pytest.mark.parametrize(
    ("column", "is_code"),
    [
        ("site_idx", True),
        ("hospital", True),
        ("age_group", True),
        ("months_post_treatment", False),
        ("age_dam", False),
    ],
)
def test_a_duration_is_no_code(column, is_code, tmp_path):
    assert holds_codes(column, ["1", "3", "6"], tmp_path / "participants.tsv") == is_code
