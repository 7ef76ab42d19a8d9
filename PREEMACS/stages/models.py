"""Finding and checking the mask model and the gate: ours, or a lab's own."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from PREEMACS.system.files import checksum, digest_of
from PREEMACS.system.paths import PathLike
from PREEMACS.system.resources import SHIPPED, data_folder, is_shipped

if TYPE_CHECKING:
    from PREEMACS.quality.gate import Gate

MASK_MODEL, GATE_MODEL = "mask_model", "gate_model"  # folders of OUT/sourcedata


def kept_model(out: Path, name: str) -> Path | None:
    """Return the folder with OUT's copy of a lab's own model, if it has one."""
    return folder if (folder := out / "sourcedata" / name).exists() else None


def model_digest(files: Sequence[Path]) -> str:
    """Return what tells a lab's own model from others. Ours is part of the method."""
    if all(map(is_shipped, files)):
        return SHIPPED
    return digest_of(sorted(checksum(path) for path in files if path.exists()))


def checked_mask_model(given: PathLike | None) -> Path | None:
    """Return the folder of a mask model that can be read."""
    if not given:
        return None
    from PREEMACS.networks.mask_model import MaskModel

    return MaskModel.read(None if _means_shipped(given) else Path(given)).folder


def checked_gate(given: PathLike | None) -> Path | None:
    """Return the file of a gate that can be read, given it or its folder."""
    if not given:
        return None
    from PREEMACS.quality.gate import GATE_FILE

    path = data_folder("qc") if _means_shipped(given) else Path(given).absolute()
    read_gate(path := path / GATE_FILE if path.is_dir() else path)
    return path


def read_gate(path: Path) -> "Gate":
    """Read a gate. One that reads metrics that are not measured is fitted again without them."""
    from PREEMACS.quality.gate import Gate

    if (gate := Gate.load(path)).unmeasured:
        from PREEMACS.training.gate.refit import refitted

        return refitted(gate, path)
    return gate


def _means_shipped(given: PathLike) -> bool:
    return str(given) == SHIPPED and not Path(SHIPPED).exists()
