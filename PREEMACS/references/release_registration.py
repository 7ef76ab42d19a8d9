"""Where an output folder's template lies in the release of NMT that its atlases came from."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.template import Template
from PREEMACS.image.volume import Volume
from PREEMACS.preprocessing.alignment import register_image
from PREEMACS.references.atlas import AtlasStore
from PREEMACS.references.nmt import template_to_nmt
from PREEMACS.references.shipped import shipped
from PREEMACS.system.files import checksum, make_once

MIN_SYMMETRY, MIN_LIKENESS = 0.99, 0.8  # correlations inside the brain


def template_in_release(store: AtlasStore) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function from the template's mm to NMT's.

    Only a release other than the symmetric one is registered to. A folder keeps a registration that it has.
    """
    template, nmt = Template.used_in(store.out), Volume.load(store.brain_path)
    pair = "".join(checksum(path)[:8] for path in (store.brain_path, template.t1_path))
    path = store.folder / f"template_in_NMT_{pair}.nii.gz"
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
