"""The files of a template folder. The template is symmetric about x = 0."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, reduce
from itertools import product
from pathlib import Path
from xml.parsers.expat import ExpatError

import nibabel as nb
import numpy as np

from PREEMACS.anatomy.structures import Structure
from PREEMACS.errors import InputError
from PREEMACS.formats.gifti import read_mesh
from PREEMACS.formats.headers import READ_FAILURES
from PREEMACS.image.file_types import check_compression
from PREEMACS.image.limits import check_claim, check_series_shape
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.outputs.layout import SIDES
from PREEMACS.system.files import checksum
from PREEMACS.system.resources import data_folder
from PREEMACS.system.rows import by_rows
from PREEMACS.system.threads import in_threads

SPACE = "PREEMACS"
DENSITIES = {"41k": 6, "164k": 7}  # subdivisions of the icosahedron
VERTICES = {name: 10 * 4**subdivisions + 2 for name, subdivisions in DENSITIES.items()}
LOBES = ("medial_wall", "frontal", "parietal", "temporal", "occipital")


@dataclass(frozen=True)
class Template:
    folder: Path = field(default_factory=lambda: data_folder("templates"))

    @classmethod
    def used_in(cls, out: Path) -> "Template":
        """Return the template of an output folder: the lab's own if one is kept there, or ours."""
        return cls(own_template_folder(out)) if own_template_folder(out).exists() else cls()

    @classmethod
    def inputs(cls, out: Path, *names: str) -> list[Path]:
        """Return the template files that a stage depends on, by property names such as "t1_path".

        They include the paths that a lab's own template would have, so that adding one redoes the stage.
        """
        templates = dict.fromkeys([cls(own_template_folder(out)), cls.used_in(out)])
        return [getattr(template, name) for template in templates for name in names]

    @classmethod
    def read(cls, folder: Path) -> "Template":
        """Return the template in a user's folder, and refuse one with a missing or damaged file."""
        template, remedy = cls(folder.absolute()), "pass the whole --out folder of `preemacs train template`."
        for path in template.files:
            try:
                image = nb.load(path)
                if path.suffix == ".gz":
                    check_series_shape(path, image.shape)
                    check_claim(path, image, check_compression)
                    is_sound = image.shape[3:] == ((len(Structure),) if path == template.priors_path else ())
                else:
                    density = "164k" if "164k" in path.name else "41k"
                    is_sound = len(image.darrays[0].data) == VERTICES[density]
            except FileNotFoundError:
                raise InputError(
                    f"{folder} is not a template, since it has no {path.name}: {remedy}"
                ) from None
            except (*READ_FAILURES, ExpatError, IndexError):
                is_sound = False
            if not is_sound:
                raise InputError(f"{path} is damaged, or not a template's: {remedy}")
        return template

    @property
    def is_shipped(self) -> bool:
        return self == Template()

    @property
    def files(self) -> list[Path]:
        surfaces = [self.surface_path(*parts) for parts in product(SIDES, DENSITIES, ("white", "pial"))]
        return [self.t1_path, self.priors_path, self.folding_path, self.lobes_path, *surfaces]

    def path(self, ending: str) -> Path:
        return self.folder / f"tpl-{SPACE}_{ending}"

    def surface_path(self, side: str, density: str, name: str) -> Path:
        return self.path(f"hemi-{side}_den-{density}_{name}.surf.gii")

    @property
    def t1_path(self) -> Path:
        return self.path("T1w.nii.gz")

    @property
    def priors_path(self) -> Path:
        return self.path("probseg.nii.gz")

    @property
    def folding_path(self) -> Path:
        """The file with the mean and variance of sulcal depth, then of curvature, for either side."""
        return self.path("den-41k_desc-folding_parameterization.shape.gii")

    @property
    def lobes_path(self) -> Path:
        return self.path("den-41k_seg-lobes_dseg.label.gii")

    @cached_property
    def t1(self) -> Volume:
        """The average brain, zero outside its mask."""
        stored = Volume.load(self.t1_path)
        return stored.like(stored.data.astype("f4"))

    @cached_property
    def mask(self) -> Volume:
        return self.t1.like(self.t1.data > 0)

    @cached_property
    def centre_mm(self) -> np.ndarray:
        """The centre of the box around the brain."""
        return self.mask.cropped(self.mask.data, 0).corners_mm().mean(0)

    @cached_property
    def priors(self) -> Volume:
        """The prior probability maps, with one channel per Structure."""
        return load_probabilities(self.priors_path)

    def prior(self, structures: Iterable[Structure]) -> Volume:
        """Return the summed prior probability of the structures."""
        stored = self._prior_bytes
        return stored.like(
            reduce(np.add, (stored.data[..., one].astype("u2") for one in structures)) / np.float32(255)
        )

    def priors_at(self, points_mm: np.ndarray) -> np.ndarray:
        """Return what `priors.sample` does, in a quarter of the memory."""
        values = self._prior_bytes.sample(points_mm)
        return np.divide(values, 255, out=values)

    @cached_property
    def _prior_bytes(self) -> Volume:
        return _shared_bytes(self.priors_path, checksum(self.priors_path))

    def surface(self, name: str, side: str = "L") -> Mesh:
        """Read the white or pial surface on the 41k mesh."""
        return read_mesh(self.surface_path(side, "41k", name))

    def midthickness(self, side: str) -> Mesh:
        return self.surface("white", side).midway_to(self.surface("pial", side))


def own_template_folder(out: Path) -> Path:
    return out / "sourcedata" / "template"


def save_probabilities(probabilities: Volume, path: Path) -> None:
    """Save probabilities as bytes, which the header scales to the range 0 to 1."""
    steps = by_rows(lambda own: np.round(own * 255).astype("u1"), probabilities.data)
    probabilities.like(steps).save(path, scale=1 / 255)


def load_probabilities(path: Path) -> Volume:
    """Load probabilities that were saved as bytes, whether or not the header scales them."""
    stored = _shared_bytes(path, checksum(path))
    return stored.like(by_rows(lambda own: own / np.float32(255), stored.data))


@lru_cache(2)  # a template's priors and an animal's posteriors
def _shared_bytes(path: Path, _checksum: str) -> Volume:
    """Read stored probabilities. The array is too large to copy for each caller, so none may change it."""
    image = nb.load(path)
    planes = in_threads(np.ascontiguousarray, np.moveaxis(image.dataobj.get_unscaled(), -1, 0))
    # Moving the channels last is slow when it is done for the whole array at once.
    return Volume(by_rows(lambda *own: np.stack(own, -1), *planes), image.affine)
