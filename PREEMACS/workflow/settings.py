"""The checked options that hold for all animals of a command."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from PREEMACS.execution.settings import Execution
from PREEMACS.references.space import named_spaces
from PREEMACS.stages.models import checked_gate, checked_mask_model
from PREEMACS.stages.surface_engines import check_engine
from PREEMACS.system.paths import PathLike, Paths, optional_path
from PREEMACS.workflow.references import References


@dataclass(frozen=True)
class Settings:
    """How and with what the modules run. The plain fields are the public functions' arguments."""

    execution: Execution = field(default_factory=Execution)
    references: References = field(default_factory=References)
    engine: str | None = None
    ignore_gate: bool = False
    redo: bool = False
    replace: bool = False
    lesion_mask: PathLike | None = None
    longitudinal: bool | None = None
    session_times: PathLike | None = None

    def __post_init__(self) -> None:
        check_engine(self.engine)


def named_references(
    template: PathLike | None = None,
    mask_model: PathLike | None = None,
    gate_model: PathLike | None = None,
    atlas_dir: PathLike | None = None,
    atlas: Paths | None = None,
    output_spaces: str | Sequence[str] | None = None,
    spaces_dir: PathLike | None = None,
) -> References:
    """Check the models and the names of the spaces that a user gives, and gather them with the rest."""
    return References(
        template=template,
        mask_model=checked_mask_model(mask_model),
        gate_model=checked_gate(gate_model),
        atlas_dir=atlas_dir,
        atlas=atlas,
        spaces=named_spaces(output_spaces),
        spaces_dir=optional_path(spaces_dir),
    )
