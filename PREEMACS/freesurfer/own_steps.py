"""Our own steps between FreeSurfer's commands. Each takes the paths it reads, then those it writes."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import nibabel as nb
import numpy as np

from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import Structure
from PREEMACS.formats.freesurfer import CREATOR, WHITE_LEVEL
from PREEMACS.freesurfer import aseg, parameterization, pial, talairach, white_matter
from PREEMACS.freesurfer.importing import check_spherical
from PREEMACS.freesurfer.space import FakedSpace
from PREEMACS.freesurfer.steps import HEMISPHERES, OWN, Step, shipped_tiff
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.surface.spherical_registration import FoldingAtlas, turned
from PREEMACS.system.files import copy_file, write_text


@dataclass(frozen=True)
class OwnSteps:
    """The steps that steps.tsv marks with @, as methods of the same names.

    `edited_white` is a user's white matter mask, and `drawn_on` its original, on the anatomy's grid.
    """

    anatomy: Anatomy
    edited_white: np.ndarray | None = None
    drawn_on: np.ndarray | None = None

    def run(self, step: Step, folder: Path) -> None:
        method = getattr(self, step.command[0].removeprefix(OWN))
        method(*(folder / name for name in step.reads + step.writes))

    @cached_property
    def space(self) -> FakedSpace:
        return FakedSpace.around(self.anatomy.brain.scan)

    def conform(self, orig: Path) -> None:
        self.space.write_volume(orig, self._at_white_level(self.anatomy.brain.scan))

    def conform_t2(self, t2: Path) -> None:
        assert self.anatomy.brain.t2
        self.space.write_volume(t2, self._at_white_level(self.anatomy.brain.t2), as_floats=True)

    def talairach(self, xfm: Path, lta: Path) -> None:
        fit = talairach.to_talairach(self.anatomy.brain, self.anatomy.in_template, self.anatomy.template)
        matrix = fit @ self.space.to_native
        talairach.write_xfm(xfm, matrix)
        talairach.write_lta(lta, matrix)

    def strip(self, head: Path, brain: Path) -> None:
        self.space.write_volume(brain, self.space.read_volume(head) * self.anatomy.brain.mask)

    def aseg(self, without_callosum: Path, presurf: Path) -> None:
        self.space.write_volume(without_callosum, labels := aseg.aseg_without_callosum(self.anatomy))
        self.space.write_volume(presurf, aseg.with_callosum(labels, self.anatomy))

    def brighten_subcortex(self, brain: Path, result: Path) -> None:
        brightened = white_matter.with_bright_subcortex(self.space.read_volume(brain), self.anatomy)
        self.space.write_volume(result, brightened)

    def darken(self, brain: Path, usual: Path, strict: Path, result: Path) -> None:
        image, first, second = map(self.space.read_volume, (brain, usual, strict))
        self.space.write_volume(result, white_matter.darkened(image, first, second, self._bright_cortex))

    def merge(self, usual: Path, hicpo: Path, result: Path) -> None:
        inside, outside = map(self.space.read_volume, (hicpo, usual))
        self.space.write_volume(result, np.where(self._bright_cortex, inside, outside))

    def fill_white(self, white: Path, result: Path) -> None:
        filled = white_matter.filled_white(self.space.read_volume(white), self.anatomy)
        self.space.write_volume(result, filled)

    def edit_white(self, automatic: Path, result: Path) -> None:
        white = self.space.read_volume(automatic)
        if self.edited_white is not None:
            before = white >= white_matter.MIN_WHITE if self.drawn_on is None else self.drawn_on
            white = white_matter.with_edit(white, before, self.edited_white)
        self.space.write_volume(result, white)

    def check_topology(self, surface: Path, record: Path) -> None:
        check_spherical(mesh := self.space.read_surface(surface), surface)
        write_text(record, f"{mesh.euler}\n")

    def part_hemispheres(self, brain: Path, left: Path, right: Path, result: Path) -> None:
        shared = pial.claimed_twice(
            [self.space.read_surface(path) for path in (left, right)], self.space.grid
        )
        self.space.write_volume(result, self.space.read_volume(brain) * ~shared)

    def blank_t2(self, t2: Path, *paths: Path) -> None:
        """Blank misleading T2w voxels. `paths` are two T1w pials, two T2w pials and the result."""
        pials = [self.space.read_surface(path) for path in paths[:4]]
        misleading = pial.misleading_in_t2(pials[:2], pials[2:], self.anatomy)
        self.space.write_volume(paths[4], self.space.read_volume(t2) * ~misleading, as_floats=True)

    def turn_sphere(self, sphere: Path, white: Path, result: Path) -> None:
        points, faces, volume = nb.freesurfer.read_geometry(sphere, read_metadata=True)
        in_template = self.anatomy.in_template.sample(self.space.read_surface(white).points)
        atlas = FoldingAtlas.of(self.anatomy.template)
        facing = turned(Mesh(points, faces), in_template, atlas, _side(result))
        nb.freesurfer.write_geometry(result, facing.points, faces, CREATOR, volume)

    def parameterization(self, tiff: Path) -> None:
        if self.anatomy.template.is_shipped:
            copy_file(shipped_tiff(_side(tiff)), tiff)
        else:
            parameterization.write_parameterization(self.anatomy.template, _side(tiff), tiff)

    @cached_property
    def _bright_cortex(self) -> np.ndarray:
        return white_matter.bright_cortex(self.anatomy)

    def _at_white_level(self, scan: Volume) -> np.ndarray:
        white = scan.data[(self.anatomy.structures == Structure.WHITE) & (scan.data > 0)]
        return scan.data * (WHITE_LEVEL / np.median(white))


def _side(path: Path) -> str:
    return next(side for side, hemi in HEMISPHERES.items() if path.name.startswith(hemi))
