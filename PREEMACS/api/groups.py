"""The public function that summarizes and tests a group."""

from collections.abc import Sequence
from pathlib import Path

from PREEMACS.api.meanings import explained_with
from PREEMACS.system.paths import PathLike, label_list, optional_path
from PREEMACS.system.threads import default_threads, limited_threads, one_blas_thread


@explained_with(
    subject="The animals to take, by their labels. The default is all.",
    session="The sessions to take, by their labels. The default is all.",
    ignore_gate="Keep surfaces that were made against the gate.",
    name="The label of the model's folder. The default comes from the formula.",
    atlas="The names of the atlases to test. The default is all.",
    output_spaces="Where to test. The default is the template's mesh.",
    nprocs="The cores to use. The default is all.",
)
def fit_group(
    out: PathLike,
    subject: str | Sequence[str] | None = None,
    *,
    session: str | Sequence[str] | None = None,
    ignore_gate: bool = False,
    participants: PathLike | None = None,
    formula: str | None = None,
    compare: str | None = None,
    site: str | None = None,
    side: str | None = None,
    equal_variance: bool = False,
    fwhm: float = 3.0,
    permutations: int = 5000,
    seed: int = 0,
    name: str | None = None,
    atlas: str | Sequence[str] | None = None,
    output_spaces: str | Sequence[str] | None = None,
    spaces_dir: PathLike | None = None,
    nprocs: int | None = None,
) -> list[str]:
    """Write the tables and maps of all animals that count, and a model if there is a formula."""
    from PREEMACS.commands.group import run_group  # a slow import

    with limited_threads(nprocs or default_threads()), one_blas_thread():
        return run_group(
            Path(out),
            subjects=label_list(subject),
            sessions=label_list(session),
            ignore_gate=ignore_gate,
            participants=optional_path(participants),
            formula=formula,
            fwhm_mm=fwhm,
            permutations=permutations,
            seed=seed,
            name=name,
            output_spaces=label_list(output_spaces),
            spaces_dir=optional_path(spaces_dir),
            compare=compare,
            equal_variance=equal_variance,
            site=site,
            side=side,
            atlases=label_list(atlas),
        )
