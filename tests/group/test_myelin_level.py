"""A gap in the cortex leaves the myelin of the rest as it was."""

import cohorts
import numpy as np
import pytest

from PREEMACS.anatomy.template import LOBES
from PREEMACS.cli.main import main
from PREEMACS.formats.gifti import read_values, write_values
from PREEMACS.group.cohort import myelin_gains
from PREEMACS.outputs.layout import SIDES, OutputPaths
from PREEMACS.outputs.record import Entry, updating
from PREEMACS.surface.measures import over_whole_cortex
from PREEMACS.surface.spherical_registration import template_sphere
from PREEMACS.system.files import read_table, write_table


@pytest.fixture(scope="module")
def myelin(template):
    """Bright cortex is myelinated, and each side has a pattern of its own besides."""
    brightness = np.tile(template.t1.sample(template.midthickness("L").points), 2)
    own = cohorts.thickness(np.random.default_rng(0), 6)
    return levelled(own * (brightness / brightness.mean()) ** 5)


def levelled(ratios):
    return ratios / np.median(ratios[ratios > 0])


def shift(part, whole):
    return abs(part[part > 0] / whole[part > 0] - 1).max()


def occipital(sides):
    return (cohorts.cortex().lobes == LOBES.index("occipital")) & np.repeat(
        [s in sides for s in SIDES], 40962
    )


def scaled(myelin, template, has_damage):
    halves = dict(zip(SIDES, np.split(myelin, 2), strict=True))
    spheres = {side: template_sphere(side, "41k") for side in SIDES}
    return np.concatenate([*over_whole_cortex(halves, spheres, template, has_damage).values()])


def written(out, name, myelin):
    animal, rows = OutputPaths.named(out, name), []
    cohorts.write_animal(animal, 2.0 * (myelin > 0))
    for side, own, lobes in zip(SIDES, np.split(myelin, 2), np.split(cohorts.cortex().lobes, 2), strict=True):
        write_values(animal.path("myelin_41k", side), {"myelin": own}, side)
        rows.append({"name": "frontal", "hemisphere": side, "myelin_mean": own[lobes == 1].mean()})
    write_table(animal.path("lobe_table"), rows)
    cohorts.record_results(animal)
    return animal


@pytest.mark.parametrize(("sides", "has_damage"), [("L", True), ("LR", True), ("LR", False)])
def test_an_animal_alone_keeps_its_level(myelin, template, sides, has_damage):
    left = levelled(myelin * ~occipital(sides))
    before, after = (shift(own, myelin) for own in (left, scaled(left, template, has_damage)))
    assert before > 0.015 and after < min(0.01, before / 4)


def test_an_intact_animal_is_not_scaled(myelin, template):
    assert np.array_equal(scaled(myelin, template, False), myelin)


def test_tables_and_maps_of_a_group_have_the_level_of_intact_cortex(myelin, tmp_path):
    written(tmp_path, "a", myelin)
    written(tmp_path, "b", levelled(myelin * ~occipital("LR")))
    cohorts.write_animal(OutputPaths.named(tmp_path, "withoutT2w"), 2.0 * (myelin > 0))
    assert main(["group", str(tmp_path), "--fwhm", "0"]) == 0
    means = [float(row["myelin_mean"]) for row in read_table(tmp_path / "group/morph.tsv")[:4]]
    assert means[2:] == pytest.approx(means[:2], rel=1e-4)
    mean = read_values(tmp_path / "group/hemi-L_space-PREEMACS_den-41k_stat-mean_myelin.shape.gii")
    assert mean == pytest.approx(myelin[:40962], rel=1e-4)


def test_without_an_intact_animal_only_older_results_are_scaled(myelin, tmp_path):
    left = levelled(myelin * ~occipital("LR"))
    animal = written(tmp_path, "a", left)
    assert shift(myelin_gains([animal]) * left, myelin) < 0.01 < shift(left, myelin)
    with updating(animal) as record:
        record.stages["measure"] = Entry(method=3)
    assert myelin_gains([animal]) == 1
