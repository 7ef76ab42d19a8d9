"""The public functions that run the three modules."""

from collections.abc import Mapping, Sequence
from typing import Any

from PREEMACS import results
from PREEMACS.api.meanings import explained
from PREEMACS.commands.modules import opened, raise_any, run_on_stored
from PREEMACS.execution.settings import Execution
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.scans.corrections import Corrections
from PREEMACS.system.paths import PathLike, Paths
from PREEMACS.workflow.job import new_job
from PREEMACS.workflow.process import process
from PREEMACS.workflow.settings import Settings, named_references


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
    settings = Settings(
        Execution.checked(nprocs, work_dir, plugin, plugin_args),
        named_references(template, mask_model, gate_model, atlas_dir, atlas, output_spaces, spaces_dir),
        engine=engine,
        ignore_gate=ignore_gate,
        redo=redo,
        replace=replace,
        lesion_mask=lesion_mask,
        longitudinal=longitudinal,
        session_times=session_times,
    )
    animal = OutputPaths.named(opened(out), subject, session)
    corrections = Corrections.checked(sphinx, orientation, flip_lr, voxel_size, commissures)
    job = new_job(animal, t1, t2, mask, corrections)
    raise_any(process(animal.out, [job], (1, 2, 3), settings))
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
    settings = Settings(
        Execution.checked(nprocs, work_dir, plugin, plugin_args),
        named_references(template, mask_model, gate_model, atlas_dir, atlas, output_spaces, spaces_dir),
        ignore_gate=ignore_gate,
        redo=redo,
        replace=replace,
        lesion_mask=lesion_mask,
    )
    animal = OutputPaths.named(opened(out), subject, session)
    corrections = Corrections.checked(sphinx, orientation, flip_lr, voxel_size, commissures)
    job = new_job(animal, t1, t2, mask, corrections)
    raise_any(process(animal.out, [job], (1,), settings))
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
    settings = Settings(
        Execution.checked(nprocs, work_dir, plugin, plugin_args, memory_gb),
        named_references(template, mask_model, gate_model, atlas_dir, atlas, output_spaces, spaces_dir),
        ignore_gate=ignore_gate,
        redo=redo,
        lesion_mask=lesion_mask,
    )
    return [results.quality_result(animal) for animal in run_on_stored(out, subject, session, (2,), settings)]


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
    settings = Settings(
        Execution.checked(nprocs, work_dir, plugin, plugin_args, memory_gb),
        named_references(template, mask_model, gate_model, atlas_dir, atlas, output_spaces, spaces_dir),
        engine=engine,
        ignore_gate=ignore_gate,
        redo=redo,
        lesion_mask=lesion_mask,
        longitudinal=longitudinal,
        session_times=session_times,
    )
    animals = run_on_stored(out, subject, session, (2, 3), settings)
    return [results.surface_result(animal) for animal in animals]
