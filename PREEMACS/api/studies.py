"""The public function that runs a whole BIDS dataset."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from PREEMACS.api.meanings import explained
from PREEMACS.execution.settings import Execution
from PREEMACS.results import Outcome
from PREEMACS.scans.corrections import Corrections
from PREEMACS.system.paths import PathLike, Paths, optional_path
from PREEMACS.workflow.settings import Settings, named_references


@explained
def run_bids(
    bids_dir: PathLike,
    out: PathLike,
    subject: str | Sequence[str] | None = None,
    *,
    session: str | Sequence[str] | None = None,
    bids_filter_file: PathLike | None = None,
    corrections: PathLike | None = None,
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
    memory_gb: float | None = None,
) -> list[Outcome]:
    """Run all three modules on every animal of a BIDS dataset, and return what became of each.

    An animal that fails or is stopped by the gate raises nothing: its outcome holds the error.
    """
    settings = Settings(
        Execution.checked(nprocs, work_dir, plugin, plugin_args, memory_gb),
        named_references(template, mask_model, gate_model, atlas_dir, atlas, output_spaces, spaces_dir),
        engine=engine,
        ignore_gate=ignore_gate,
        redo=redo,
        replace=replace,
        lesion_mask=lesion_mask,
        longitudinal=longitudinal,
        session_times=session_times,
    )
    common = Corrections.checked(sphinx, orientation, flip_lr, voxel_size)
    from PREEMACS.commands.study import Study, run_study  # a slow import

    study = Study.named(bids_dir, subject, session, bids_filter_file)
    return run_study(study, Path(out), common, optional_path(corrections), settings)
