"""A lab's own template, registered to ours, which leads on to the standard spaces.

The first animal that needs a registration leaves it in the output folder for the others.
"""

import logging
from pathlib import Path

from PREEMACS.anatomy.template import Template
from PREEMACS.anatomy.warp import Warp
from PREEMACS.formats.gifti import read_mesh, write_mesh
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.references.store import SpaceStore
from PREEMACS.surface.average_registration import register_average
from PREEMACS.surface.spherical_registration import FoldingAtlas, template_sphere
from PREEMACS.system.files import checksum, make_once

log = logging.getLogger(__name__)


def own_sphere(out: Path, side: str) -> Mesh:
    """Return the 41k vertices of the lab's template where they lie on our template's sphere."""
    own = Template.used_in(out)
    path = _kept_path(out, own.folding_path, "sphere.surf.gii")

    def register() -> None:
        log.info("Registering the surfaces of this folder's template to ours, once")
        sphere, features = template_sphere("L", "41k"), FoldingAtlas.of(own).mean
        sphere = register_average(sphere, features, own.midthickness("L"), Template(), "L")
        write_mesh(path, sphere, "L", "registered")

    make_once([path], register)
    return read_mesh(path) if side == "L" else read_mesh(path).mirrored()


def own_warps(out: Path) -> tuple[Warp, Warp]:
    """Return the warps from the lab's template to ours, and back."""
    from PREEMACS.anatomy.registration import read_warp  # these imports are slow
    from PREEMACS.preprocessing.alignment import register_image

    own, ours = Template.used_in(out), Template()
    onto_ours, onto_own = (_kept_path(out, own.t1_path, f"{way}-PREEMACS_xfm.h5") for way in ("to", "from"))

    def register() -> None:
        log.info("Registering the image of this folder's template to ours, once")
        register_image(own.t1, ours, onto_ours, onto_own)

    make_once([onto_ours, onto_own], register)
    return read_warp(onto_own, own.t1), read_warp(onto_ours, ours.t1)


def _kept_path(out: Path, source: Path, ending: str) -> Path:
    return SpaceStore(out).folder / f"template_{checksum(source)[:8]}_{ending}"
