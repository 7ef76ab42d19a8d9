"""The public functions. Heavy libraries load only once the arguments have been checked."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from PREEMACS import results
from PREEMACS.arguments import explained
from PREEMACS.errors import combined
from PREEMACS.execution.task import Failures
from PREEMACS.migration import migrate
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.references.space import named_spaces
from PREEMACS.scans.corrections import Corrections
from PREEMACS.stages.job import new_job, stored_jobs
from PREEMACS.system.paths import PathLike, Paths, optional_path, path_list
from PREEMACS.system.threads import one_blas_thread
from PREEMACS.workflow.process import Request, process

if TYPE_CHECKING:
    from nilearn.surface import SurfaceImage


@explained
def run(
    t1: Paths | None = None,
    t2: Paths | None = None,
    *,
    subject: str,
    out: PathLike,
    session: str | None = None,
    mask: PathLike | None = None,
    engine: str | None = None,
    ignore_gate: bool = False,
    nprocs: int | None = None,
    work_dir: PathLike | None = None,
    mask_model: PathLike | None = None,
    gate_model: PathLike | None = None,
    sphinx: bool = False,
    orientation: str | None = None,
    flip_lr: bool = False,
    voxel_size: float | Sequence[float] | None = None,
    commissures: Sequence[float] | None = None,
    plugin: str | None = None,
    plugin_args: Mapping[str, Any] | None = None,
    template: PathLike | None = None,
    atlas_dir: PathLike | None = None,
    atlas: Paths | None = None,
    longitudinal: bool | None = None,
    session_times: PathLike | None = None,
    redo: bool = False,
    lesion_mask: PathLike | None = None,
    output_spaces: str | Sequence[str] | None = None,
    spaces_dir: PathLike | None = None,
    replace: bool = False,
) -> results.SurfaceResult:
    """Run all three modules on one animal, and return its main outputs.

    Raises InputError for unusable input, and QualityGateError when the gate expects large errors.
    """
    request, animal = Request.checked(locals()), OutputPaths.named(_opened(out), subject, session)
    job = new_job(animal, t1, t2, mask, Corrections.among(locals()))
    _raise_any(process(animal.out, [job], (1, 2, 3), request))
    return results.surface_result(animal)


@explained
def preprocess(
    t1: Paths | None = None,
    t2: Paths | None = None,
    *,
    subject: str,
    out: PathLike,
    session: str | None = None,
    mask: PathLike | None = None,
    ignore_gate: bool = False,
    nprocs: int | None = None,
    work_dir: PathLike | None = None,
    mask_model: PathLike | None = None,
    gate_model: PathLike | None = None,
    sphinx: bool = False,
    orientation: str | None = None,
    flip_lr: bool = False,
    voxel_size: float | Sequence[float] | None = None,
    commissures: Sequence[float] | None = None,
    plugin: str | None = None,
    plugin_args: Mapping[str, Any] | None = None,
    template: PathLike | None = None,
    atlas_dir: PathLike | None = None,
    atlas: Paths | None = None,
    redo: bool = False,
    lesion_mask: PathLike | None = None,
    output_spaces: str | Sequence[str] | None = None,
    spaces_dir: PathLike | None = None,
    replace: bool = False,
) -> results.PreprocessResult:
    """Run Module 1: turn upright, correct, align, average and skull-strip one animal's scans.

    It runs no gate, and takes the gate's options so that one set of options serves all modules.
    """
    request, animal = Request.checked(locals()), OutputPaths.named(_opened(out), subject, session)
    job = new_job(animal, t1, t2, mask, Corrections.among(locals()))
    _raise_any(process(animal.out, [job], (1,), request))
    return results.preprocess_result(animal)


@explained
def assess_quality(
    out: PathLike,
    subject: str | Sequence[str] | None = None,
    *,
    session: str | None = None,
    ignore_gate: bool = False,
    nprocs: int | None = None,
    work_dir: PathLike | None = None,
    mask_model: PathLike | None = None,
    gate_model: PathLike | None = None,
    plugin: str | None = None,
    plugin_args: Mapping[str, Any] | None = None,
    template: PathLike | None = None,
    atlas_dir: PathLike | None = None,
    atlas: Paths | None = None,
    redo: bool = False,
    lesion_mask: PathLike | None = None,
    output_spaces: str | Sequence[str] | None = None,
    spaces_dir: PathLike | None = None,
    memory_gb: float | None = None,
) -> list[results.QualityResult]:
    """Run Module 2 on preprocessed animals, and return each verdict. A `large` one is not raised."""
    request = Request.checked(locals())
    jobs = stored_jobs(_opened(out), subject, session, request.references)
    _raise_any(process(jobs[0].animal.out, jobs, (2,), request))
    return [results.quality_result(job.animal) for job in jobs]


@explained
def reconstruct(
    out: PathLike,
    subject: str | Sequence[str] | None = None,
    *,
    session: str | None = None,
    engine: str | None = None,
    ignore_gate: bool = False,
    nprocs: int | None = None,
    work_dir: PathLike | None = None,
    mask_model: PathLike | None = None,
    gate_model: PathLike | None = None,
    plugin: str | None = None,
    plugin_args: Mapping[str, Any] | None = None,
    template: PathLike | None = None,
    atlas_dir: PathLike | None = None,
    atlas: Paths | None = None,
    longitudinal: bool | None = None,
    session_times: PathLike | None = None,
    redo: bool = False,
    lesion_mask: PathLike | None = None,
    output_spaces: str | Sequence[str] | None = None,
    spaces_dir: PathLike | None = None,
    memory_gb: float | None = None,
) -> list[results.SurfaceResult]:
    """Run Module 3 on preprocessed animals, after Module 2 where the verdict is missing or stale.

    If some animals fail or are stopped by the gate, the others are finished before that is raised.
    """
    request = Request.checked(locals())
    jobs = stored_jobs(_opened(out), subject, session, request.references)
    _raise_any(process(jobs[0].animal.out, jobs, (2, 3), request))
    return [results.surface_result(job.animal) for job in jobs]


@explained
def map_data(
    out: PathLike,
    files: Paths,
    subject: str | Sequence[str] | None = None,
    *,
    session: str | None = None,
    output_spaces: str | Sequence[str] | None = None,
    source_space: str | None = None,
    align: bool = False,
    reference: PathLike | None = None,
    labels: bool | None = None,
    period: float | None = None,
    name: str | None = None,
    spaces_dir: PathLike | None = None,
) -> list[Path]:
    """Take your volumes to an animal's surface, or maps and labels between its mesh and standard ones.

    It returns the files that it has written, which are in the animal's maps folder.
    """
    from PREEMACS.projection.owners import animals_with_surfaces  # these imports are slow
    from PREEMACS.references.store import SpaceStore

    named, animals = named_spaces(output_spaces), animals_with_surfaces(_opened(out), subject, session)
    from PREEMACS.commands.map import Mapper

    targets = named if output_spaces else SpaceStore(animals[0].out).chosen
    options = source_space, align, optional_path(reference), labels, period, name, optional_path(spaces_dir)
    with one_blas_thread():
        return Mapper(animals, targets, *options).map_files(path_list(files))


@explained
def surface_image(
    out: PathLike,
    subject: str | None = None,
    data: str = "thickness",
    *,
    session: str | None = None,
    space: str = "native",
    surface: str = "midthickness",
    spaces_dir: PathLike | None = None,
) -> "SurfaceImage":
    """Return one of an animal's results as nilearn's SurfaceImage, with NaN where it has no value."""
    from PREEMACS.projection.images import image_of  # these imports are slow
    from PREEMACS.projection.owners import animals_with_surfaces, only_one
    from PREEMACS.references.store import SpaceStore

    animal = only_one(animals_with_surfaces(_opened(out), subject, session), f"The {data}")
    SpaceStore(animal.out).stock(spaces := named_spaces(space), optional_path(spaces_dir))
    return image_of(animal, data, spaces[0] if spaces else None, surface)


def _opened(out: PathLike) -> Path:
    migrate(Path(out))
    return Path(out)


def _raise_any(failures: Failures) -> None:
    if errors := [error for error in dict.fromkeys(failures.values()) if error]:
        raise combined(errors)
