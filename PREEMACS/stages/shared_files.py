"""The template in other tools' formats, which all animals of an output folder share."""

from itertools import product
from pathlib import Path

from PREEMACS.anatomy.template import DENSITIES
from PREEMACS.formats.gifti import write_mesh
from PREEMACS.freesurfer.template_subject import provide_template_subject
from PREEMACS.outputs.folder import ResultFolder
from PREEMACS.outputs.layout import SIDES, template_sphere_name
from PREEMACS.surface.spherical_registration import template_sphere


def provide_shared_files(out: Path) -> None:
    """Write the template's files, if they are missing or damaged, or were made from another template."""
    provide_template_subject(out, out / "sourcedata" / "freesurfer")
    ResultFolder(out, out / "sourcedata" / "spheres").provide(_write_spheres, {})


def _write_spheres(folder: Path) -> None:
    for side, density in product(SIDES, DENSITIES):
        write_mesh(
            folder / template_sphere_name(side, density), template_sphere(side, density), side, "sphere"
        )
