"""`preemacs group` in the standard spaces."""

import cohorts
import nibabel as nb
import numpy as np
import pytest

from PREEMACS.cli.main import main
from PREEMACS.formats.gifti import read_mesh, read_values, write_mesh, write_values
from PREEMACS.formats.surface_files import read_vertex_maps
from PREEMACS.outputs.layout import SIDES, OutputPaths
from PREEMACS.references.space import MEBRAINS, YERKES, YERKES_10K
from PREEMACS.surface.spherical_registration import template_sphere
from PREEMACS.system.files import read_json, read_table


def write_animal(animal, thickness_mm, template):
    """It has the template's shape, and its right hemisphere is the one with the patch."""
    cohorts.write_animal(animal, thickness_mm)
    for side, values in zip(SIDES, np.split(thickness_mm, 2), strict=True):
        write_values(animal.path("thickness", side), {"thickness": values}, side)
        write_mesh(animal.path("registered", side), template_sphere(side, "41k"), side, "registered")
        for key in ("white", "pial"):
            animal.path(key, side).symlink_to(template.surface_path(side, "41k", key))
    cohorts.record_results(animal)


def test_the_mean_of_an_earlier_releases_animal_is_written_in_a_space(old_animal, spaces_dir):
    assert (
        main(["group", str(old_animal.out), "--space", str(YERKES_10K), "--spaces-dir", str(spaces_dir)]) == 0
    )
    stem = f"{YERKES_10K.entities}_stat-mean_thickness"
    _, right = read_vertex_maps(old_animal.out / f"group/{stem}.dscalar.nii")
    gifti, listed = (
        read_values(old_animal.out / f"group/hemi-R_{stem}.shape.gii"),
        np.isfinite(right.values[:, 0]),
    )
    assert np.array_equal(right.values[listed, 0], gifti[listed]) and np.mean(gifti[listed] > 0) > 0.95
    own = read_values(old_animal.path("thickness", "R"))
    assert np.median(gifti[gifti > 0]) == pytest.approx(np.median(own[own > 0]), abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("space", [YERKES, MEBRAINS])
def test_a_patch_is_found_in_its_place_on_a_standard_mesh(space, spaces_dir, template, tmp_path, rng):
    patch = np.roll(cohorts.patch(7), 40962)
    for n in range(10):
        thickness_mm = cohorts.thickness(rng, 6) - 0.4 * patch * (n >= 5)
        write_animal(OutputPaths.named(tmp_path, str(n)), thickness_mm, template)
    (table := tmp_path / "t.csv").write_text(
        "participant_id,group\n" + "".join(f"{n},{'ab'[n // 5]}\n" for n in range(10))
    )
    words = "--participants", table, "--formula", "group", "--permutations", 199, "--spaces-dir", spaces_dir
    assert main(["group", *map(str, (tmp_path, *words, "--output-spaces", space))]) == 0
    model = tmp_path / f"group/model-groupFwhm3{space}"
    assert read_json(model / "model.json")["Space"] == str(space)
    (cluster,) = read_table(model / "contrast-groupBVsA_clusters.tsv")
    assert (cluster["hemisphere"], cluster["lobe"]) == ("R", "frontal")
    points = read_mesh(tmp_path / f"group/hemi-R_{space.entities}_midthickness.surf.gii").points
    assert points[int(cluster["peak_vertex"])] == pytest.approx([float(cluster[x]) for x in "xyz"], abs=0.01)
    stem = f"{space.entities}_contrast-groupBVsA_stat-pcluster_statmap"
    found = read_values(model / f"hemi-R_{stem}.shape.gii") <= 0.05
    assert points[found].mean(0) == pytest.approx(cohorts.cortex().mesh.points[patch].mean(0), abs=1.5)
    assert (nb.load(model / f"{stem}.dscalar.nii").get_fdata() <= 0.05).sum() == found.sum()
    assert f"mesh of {space.name}" in " ".join((model / "index.html").read_text().split())
