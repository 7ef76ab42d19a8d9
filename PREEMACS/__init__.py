"""Cortical surfaces and thickness from raw macaque MRI. Only `__all__` and `interfaces` are public."""

from importlib import import_module
from types import ModuleType

from PREEMACS.api.groups import fit_group
from PREEMACS.api.maps import map_data, surface_image
from PREEMACS.api.modules import assess_quality, preprocess, reconstruct, run
from PREEMACS.api.studies import run_bids
from PREEMACS.api.tools import fetch, run_demo, simulate_study, strip_skull, view
from PREEMACS.api.training import train
from PREEMACS.errors import InputError, PreemacsError, QualityGateError
from PREEMACS.group.results import ContrastResult, GroupResult, ModelResult
from PREEMACS.results import MaskResult, Outcome, PreprocessResult, QualityResult, SurfaceResult
from PREEMACS.version import __version__ as __version__

__all__ = [
    "ContrastResult",
    "GroupResult",
    "InputError",
    "MaskResult",
    "ModelResult",
    "Outcome",
    "PreemacsError",
    "PreprocessResult",
    "QualityGateError",
    "QualityResult",
    "SurfaceResult",
    "assess_quality",
    "fetch",
    "fit_group",
    "map_data",
    "preprocess",
    "reconstruct",
    "run",
    "run_bids",
    "run_demo",
    "simulate_study",
    "strip_skull",
    "surface_image",
    "train",
    "view",
]


def __getattr__(name: str) -> ModuleType:
    """Load `interfaces` on its first use, since nipype is a slow import."""
    if name == "interfaces":
        return import_module("PREEMACS.interfaces")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
