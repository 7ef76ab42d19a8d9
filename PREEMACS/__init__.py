"""Cortical surfaces and thickness from raw macaque MRI. Only the names in `__all__` are public."""

from PREEMACS.errors import InputError, PreemacsError, QualityGateError
from PREEMACS.version import __version__ as __version__
from PREEMACS.workflow.api import assess_quality, preprocess, reconstruct, run
from PREEMACS.workflow.results import PreprocessResult, QualityResult, SurfaceResult

__all__ = [
    "InputError",
    "PreemacsError",
    "PreprocessResult",
    "QualityGateError",
    "QualityResult",
    "SurfaceResult",
    "assess_quality",
    "preprocess",
    "reconstruct",
    "run",
]
