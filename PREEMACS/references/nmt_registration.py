"""The way between an animal's millimetres and NMT's, through the template.

Our template's registration to the symmetric NMT v2 is shipped. A lab's own template, or another release
of NMT, is registered by the first animal that needs it, which leaves the result in the output folder.
"""

import logging
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from PREEMACS.anatomy.registration import read_warp, source_points
from PREEMACS.anatomy.template import Template
from PREEMACS.anatomy.warp import Warp
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import SCAN, OutputPaths
from PREEMACS.preprocessing.alignment import register_image
from PREEMACS.references.shipped_registrations import shipped
from PREEMACS.references.store import ReferenceStore
from PREEMACS.system.files import checksum, make_once

# Correlations inside the brain: of NMT with its mirror image, and with our template.
MIN_SYMMETRY, MIN_LIKENESS = 0.99, 0.8

log = logging.getLogger(__name__)


def template_to_nmt(out: Path) -> Warp:
    if Template.used_in(out).is_shipped:
        return shipped().to_nmt
    return _own_template_warps(out)[0].then(shipped().to_nmt)


def animal_to_nmt(animal: OutputPaths) -> Warp:
    to_template = read_warp(animal.path("from_template"), Volume.load(animal.path(SCAN)))
    return to_template.then(template_to_nmt(animal.out))


def nmt_to_animal(animal: OutputPaths) -> Warp:
    template, warp = Template.used_in(animal.out), shipped().from_nmt
    if not template.is_shipped:
        warp = warp.then(_own_template_warps(animal.out)[1])
    return warp.then(read_warp(animal.path("to_template"), template.t1))


def in_nmt(scan: Volume, mask: np.ndarray, from_nmt: Warp) -> tuple[Volume, Volume]:
    """Resample a scan and its brain mask onto NMT's 0.5 mm grid."""
    grid = shipped().nmt_grid
    points = from_nmt(grid.points_mm())
    voxels = np.moveaxis(apply_affine(np.linalg.inv(scan.affine), points), -1, 0)
    image = ndimage.map_coordinates(scan.data, voxels, "f4", order=3).clip(0)
    return grid.like(image), grid.like(scan.like(mask).padded().sample(points) > 0.5)


def template_to_atlases(store: ReferenceStore) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function from the template's mm to those of the NMT release that the atlases came from.

    The symmetric release takes the shipped warp, unless the folder has a registration to it already.
    """
    template, nmt = Template.used_in(store.out), Volume.load(store.nmt_brain_path)
    pair = "".join(checksum(path)[:8] for path in (store.nmt_brain_path, template.t1_path))
    path = store.atlas_folder / f"template_in_NMT_{pair}.nii.gz"
    if not path.exists() and is_symmetric_release(nmt):
        return template_to_nmt(store.out)

    def register() -> None:
        with TemporaryDirectory() as folder:
            there, back = Path(folder, "there.h5"), Path(folder, "back.h5")
            register_image(nmt, template, there, back)
            source_points(there, template.t1.empty_grid(1.0)).save(path)

    make_once([path], register)
    return Volume.load(path).sample


def is_symmetric_release(nmt: Volume) -> bool:
    """Return whether a brain is symmetric, and lies where the shipped registration expects NMT."""
    ours = Template().t1
    points = ours.points_mm(ours.data > 0)[::50]
    places = shipped().to_nmt(points)
    seen = nmt.padded().sample(np.array([places, places * [-1, 1, 1]]))
    if not seen.std(1).all():
        return False
    _, symmetry, likeness = np.corrcoef([*seen, ours.sample(points)])[0]
    return bool(symmetry > MIN_SYMMETRY and likeness > MIN_LIKENESS)


def _own_template_warps(out: Path) -> tuple[Warp, Warp]:
    """Return the warps from a lab's own template to ours, and back."""
    own, ours = Template.used_in(out), Template()
    folder, start = ReferenceStore(out).mesh_folder, f"template_{checksum(own.t1_path)[:8]}"
    onto_ours, onto_own = folder / f"{start}_to-PREEMACS_xfm.h5", folder / f"{start}_from-PREEMACS_xfm.h5"

    def register() -> None:
        log.info("Registering the image of this folder's template to ours, once")
        register_image(own.t1, ours, onto_ours, onto_own)

    make_once([onto_ours, onto_own], register)
    return read_warp(onto_own, own.t1), read_warp(onto_ours, ours.t1)
