"""`preemacs train spaces`: register our template to the meshes of Yerkes19 and NMT, and NMT's image."""

import logging
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from PREEMACS.anatomy.registration import read_warp
from PREEMACS.anatomy.template import Template
from PREEMACS.errors import InputError
from PREEMACS.formats.gifti import read_mesh
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.inflation import inflate
from PREEMACS.mesh.sphere import map_to_sphere
from PREEMACS.outputs.layout import SIDES
from PREEMACS.preprocessing.alignment import register_image
from PREEMACS.references import space
from PREEMACS.references.shipped_registrations import FILE, Registrations
from PREEMACS.surface.average_registration import register_average
from PREEMACS.surface.spherical_registration import folding_features
from PREEMACS.system.files import checksum
from PREEMACS.training.common.parallel import in_parallel
from PREEMACS.training.common.run import TrainingRun
from PREEMACS.training.common.sources import NMT, Nmt

log = logging.getLogger(__name__)


def train_spaces(data: Path, spaces_dir: Path, run: TrainingRun) -> None:
    run.check_folders()
    template, surfaces, nmt = Template(), _surfaces(data / NMT, spaces_dir), Nmt(data / NMT)
    brain_path = nmt.path("{}_SS.nii.gz")
    inputs = [path for pair in surfaces.values() for path in pair] + [brain_path]
    if missing := [path for path in inputs if not path.exists()]:
        raise InputError(f"{missing[0]} is missing: pass the folder with NMT v2, and a clone of RheMAP-Surf.")
    log.info("Registering the surfaces of Yerkes19 and NMT")
    places = in_parallel(_on_our_sphere, list(surfaces), surfaces, template, nprocs=run.nprocs)
    log.info("Registering the image of NMT")
    image = Volume.load(brain_path)
    with TemporaryDirectory() as folder:
        onto_ours, onto_nmt = Path(folder, "there.h5"), Path(folder, "back.h5")
        register_image(image, template, onto_ours, onto_nmt)
        warps = read_warp(onto_ours, template.t1), read_warp(onto_nmt, image)
    Registrations(dict(zip(surfaces, places, strict=True)), *warps, image).save(run.out / FILE)
    checksums = {path.name: checksum(path) for path in (template.t1_path, template.folding_path, *inputs)}
    run.write_recipe("spaces", "--spaces-dir DIR", Credit=space.CREDITS, SHA256=checksums)


def _surfaces(nmt: Path, rhemap: Path) -> dict[str, list[Path]]:
    """Return the files of the white and midthickness surfaces, by their key in the shipped file."""
    found = {}
    for side in SIDES:
        hemi = f"{side.lower()}h"
        found[f"{space.YERKES.name}_{side}"] = [
            rhemap / f"surfaces/{hemi}.YRK.{name}.surf.gii" for name in ("wm", "mid")
        ]
        found[f"{space.NMT.name}_{side}"] = [
            nmt / f"{NMT}_surfaces/{hemi}.{name}_surface.rsl.gii" for name in ("white", "mid")
        ]
    return found


def _on_our_sphere(key: str, surfaces: dict[str, list[Path]], template: Template) -> np.ndarray:
    """Register a hemisphere on a sphere of our own making, since the published ones have other areas."""
    white, middle = map(read_mesh, surfaces[key])
    inflated, depth_mm = inflate(white)
    sphere, features = map_to_sphere(inflated, white.face_areas), folding_features(white, depth_mm)
    return register_average(sphere, features, middle, template, key[-1]).points
