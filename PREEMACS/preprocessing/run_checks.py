"""Faults of one run that show once its brain is found."""

import numpy as np

from PREEMACS.anatomy.template import Template
from PREEMACS.errors import InputError
from PREEMACS.image.volume import Volume
from PREEMACS.preprocessing.brain_mask import Outline
from PREEMACS.scans.reading import Scan

DETAIL_MM = (0.5, 2.0)  # between these Gaussian widths, motion does its harm
MIN_DEPTH_MM = 3.0


def check_contrast(scan: Scan, outline: Outline, contrast: str) -> None:
    if (outline.pose.likeness > 0) != (contrast == "T1w"):
        shade, usual = ("darker", "T2w or ex vivo scan") if contrast == "T1w" else ("brighter", "T1w")
        alone = " With no T1w, give --t2 alone." if contrast == "T1w" else ""
        raise InputError(
            f"{scan.path} does not have {contrast} contrast, since its white matter is {shade} than grey, "
            f"as in a {usual}: check which scans go to --t1 and --t2.{alone}"
        )


def clarity(scan: Scan, outline: Outline, template: Template) -> float:
    """Score how strong and pure a run's anatomical detail is, for comparing runs of one animal.

    Blur lowers the covariance with the template's detail, and ghosts lower the correlation.
    """
    inner = template.mask.signed_distance_mm() < -MIN_DEPTH_MM
    seen = template.t1.like(scan.volume.resampled(template.t1.moved(outline.pose.from_template)).data)
    own, expected = (_detail(image)[inner] for image in (seen, template.t1))
    return float(np.cov(own, expected)[0, 1] * np.corrcoef(own, expected)[0, 1])


def _detail(image: Volume) -> np.ndarray:
    fine, broad = (image.smoothed(sigma_mm).data for sigma_mm in DETAIL_MM)
    return (fine - broad) / (broad + 1e-20)
