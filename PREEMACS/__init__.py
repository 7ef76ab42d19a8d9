"""Cortical surfaces and thickness from raw macaque MRI. Only the names in `__all__` are public."""

from PREEMACS.api import assess_quality, map_data, preprocess, reconstruct, run, surface_image
from PREEMACS.errors import InputError, PreemacsError, QualityGateError
from PREEMACS.results import PreprocessResult, QualityResult, SurfaceResult
from PREEMACS.version import __version__ as __version__

__all__ = [
    "InputError",
    "PreemacsError",
    "PreprocessResult",
    "QualityGateError",
    "QualityResult",
    "SurfaceResult",
    "assess_quality",
    "map_data",
    "preprocess",
    "reconstruct",
    "run",
    "surface_image",
]
