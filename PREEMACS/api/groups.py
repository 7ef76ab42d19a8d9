"""The public function that summarizes and tests a group."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from PREEMACS.api.meanings import CORES, explained_with
from PREEMACS.group.results import GroupResult
from PREEMACS.group.settings import DEFAULTS, GroupSettings
from PREEMACS.references.space import named_spaces
from PREEMACS.system.paths import PathLike, label_list, optional_path
from PREEMACS.system.threads import (
    threads_for,
)

if TYPE_CHECKING:
    from pandas import DataFrame


@explained_with(
    subject="The animals to take, by their labels. The default is all.",
    session="The sessions to take, by their labels. The default is all.",
    ignore_gate="Keep surfaces that were made against the gate.",
    participants="A table of participant_id and the formula's variables. In Python, it may be a DataFrame.",
    name="The label of the model's folder. The default comes from the formula.",
    atlas="The names of the atlases to test. The default is all.",
    output_spaces="Where to test. The default is the template's mesh.",
    nprocs=CORES,
)
def fit_group(
    out: PathLike,
    subject: str | Sequence[str] | None = None,
    *,
    session: str | Sequence[str] | None = None,
    ignore_gate: bool = False,
    participants: "PathLike | DataFrame | None" = None,
    formula: str | None = None,
    compare: str | None = None,
    site: str | None = None,
    side: str | None = None,
    equal_variance: bool = False,
    fwhm: float = DEFAULTS.fwhm_mm,
    permutations: int = DEFAULTS.permutations,
    seed: int = DEFAULTS.seed,
    name: str | None = None,
    atlas: str | Sequence[str] | None = None,
    output_spaces: str | Sequence[str] | None = None,
    spaces_dir: PathLike | None = None,
    nprocs: int | None = None,
) -> GroupResult:
    """Summarize all animals that count, and test a linear model if there is a formula.

    It writes what `preemacs group` writes. The result has the tables as pandas DataFrames,
    and the maps as nilearn SurfaceImages.
    """
    settings = GroupSettings(
        subjects=tuple(label_list(subject)),
        sessions=tuple(label_list(session)),
        ignore_gate=ignore_gate,
        participants=Path(participants) if isinstance(participants, str | os.PathLike) else participants,
        formula=formula,
        compare=compare,
        site=site,
        side=side,
        equal_variance=bool(equal_variance),
        fwhm_mm=float(fwhm),
        permutations=permutations,
        seed=seed,
        name=name,
        atlases=tuple(label_list(atlas)),
        spaces=named_spaces(output_spaces) or DEFAULTS.spaces,
        spaces_dir=optional_path(spaces_dir),
    )
    from PREEMACS.commands.group import run_group  # a slow import

    with threads_for(nprocs):
        return run_group(Path(out), settings)
