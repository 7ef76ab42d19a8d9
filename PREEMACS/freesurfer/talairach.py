"""The transform by which FreeSurfer finds its seed points, from our template in place of a human one."""

from pathlib import Path

import numpy as np
from nibabel.affines import from_matvec

from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.anatomy.template import Template
from PREEMACS.anatomy.warp import fitted_affine
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import SIDES
from PREEMACS.system.files import write_text

XFM = "mri/transforms/talairach.xfm"  # in a subject's folder
CEREBRUM_BOX = np.array([[-68, -102, -42], [68, 70, 74]])  # in mm, from Talairach and Tournoux (1988)
GEOMETRY = """valid = 1  # volume info valid
filename = mri/orig.mgz
volume = 256 256 256
voxelsize = 1 1 1
xras   = -1 0 0
yras   = 0 0 -1
zras   = 0 1 0
cras   = 0 0 0"""


def to_talairach(brain: Brain, in_template: Volume, template: Template) -> np.ndarray:
    """Return the matrix from a brain's true mm to Talairach's, by an affine fit to the registration.

    `in_template` holds the template's mm at each voxel of `brain`.
    """
    fit = fitted_affine(brain.scan.points_mm(brain.mask), in_template.data[brain.mask])
    return template_to_talairach(template) @ fit


def template_to_talairach(template: Template) -> np.ndarray:
    """Return the matrix that stretches the template's cerebrum to fill Talairach's box."""
    pial = np.vstack([template.surface("pial", side).points for side in SIDES])
    scales = np.ptp(CEREBRUM_BOX, axis=0) / np.ptp(pial, axis=0)
    return from_matvec(np.diag(scales), CEREBRUM_BOX[0] - scales * pial.min(0))


def write_xfm(path: Path, matrix: np.ndarray) -> None:
    start = "MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform ="
    write_text(path, f"{start}\n{_rows(matrix[:3])};\n")


def write_lta(path: Path, matrix: np.ndarray) -> None:
    """Write a matrix as an LTA file of type 1, which maps RAS to RAS."""
    start = "type      = 1\nnxforms   = 1\nmean      = 0 0 0\nsigma     = 1\n1 4 4"
    write_text(path, f"{start}\n{_rows(matrix)}\nsrc volume info\n{GEOMETRY}\ndst volume info\n{GEOMETRY}\n")


def _rows(matrix: np.ndarray) -> str:
    return "\n".join(" ".join(f"{value:.8f}" for value in row) for row in matrix)
