"""The public functions of the smaller commands. Each imports its slow libraries only when it is called."""

from collections.abc import Sequence
from pathlib import Path

from PREEMACS import results
from PREEMACS.api.meanings import CORES, explained_with
from PREEMACS.errors import InputError
from PREEMACS.execution.settings import Execution
from PREEMACS.system.paths import PathLike, optional_path
from PREEMACS.system.threads import (
    threads_for,
)
from PREEMACS.workflow.settings import Settings, named_references


@explained_with(
    scan="A T1w or T2w, in any pose.",
    out="The mask's file, which is written on the scan's grid.",
    mask_model="A folder from `preemacs train mask`. The default is our own.",
    nprocs=CORES,
)
def strip_skull(
    scan: PathLike,
    out: PathLike,
    *,
    voxel_size: float | Sequence[float] | None = None,
    mask_model: PathLike | None = None,
    nprocs: int | None = None,
) -> results.MaskResult:
    """Write the brain mask of one scan, and a map of its uncertainty."""
    from PREEMACS.commands import mask

    with threads_for(nprocs):
        return mask.strip_skull(Path(scan), Path(out), optional_path(mask_model), voxel_size)


@explained_with(out="The output folder. The default is preemacs-demo.")
def run_demo(
    out: PathLike = "preemacs-demo",
    *,
    mask_model: PathLike | None = None,
    nprocs: int | None = None,
    work_dir: PathLike | None = None,
) -> tuple[results.SurfaceResult, float]:
    """Simulate an animal and run it. Return its results, and the mean error of its thickness in mm."""
    settings = Settings(Execution.checked(nprocs, work_dir), named_references(mask_model=mask_model))
    from PREEMACS.commands.demo import run_simulated_animal

    animal, error_mm = run_simulated_animal(Path(out), settings)
    return results.surface_result(animal), error_mm


@explained_with(
    folder="A new folder, for the BIDS dataset.", animals="How many to simulate. The default is 8."
)
def simulate_study(folder: PathLike, animals: int = 8) -> Path:
    """Write a small simulated study to practise on, and return its folder."""
    if animals < 1:
        raise InputError(f"A study cannot have {animals} animals: give 1 or more.")
    from PREEMACS.commands.simulate import write_study

    write_study(Path(folder), animals)
    return Path(folder)


@explained_with(
    port="The port on this computer. The default is any free one.",
    no_browser="Only print the link, and open no browser.",
)
def view(out: PathLike, *, port: int = 0, no_browser: bool = False) -> None:
    """Print the viewer's link, and serve the output folder to your browser until it is interrupted."""
    from PREEMACS.commands.view import run_viewer

    run_viewer(Path(out), port, opens_browser=not no_browser)


@explained_with(folder="A folder to give as the spaces folder later. The default is the cache.")
def fetch(folder: PathLike | None = None) -> tuple[Path, Path]:
    """Get all meshes and atlases, for machines without a network, and return the folder of each."""
    from PREEMACS.commands.fetch import fetch_references

    return fetch_references(optional_path(folder))
