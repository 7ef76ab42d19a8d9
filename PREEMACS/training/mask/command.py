"""`preemacs train mask`: check the request before TensorFlow loads, then train or adapt."""

from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.networks.architectures import ARCHITECTURES
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.system.resources import SHIPPED
from PREEMACS.training.common.run import TrainingRun
from PREEMACS.training.common.sources import NMT
from PREEMACS.training.mask.lab_scans import images_in, read_lab_scans


def train_mask(
    data: Path,
    steps: int | None,
    minutes: float | None,
    architecture: str | None,
    init: str | None,
    run: TrainingRun,
) -> None:
    """Adapt `init` to a lab's scans, or train on heads synthesized from a folder of brains."""
    run.check_folders()
    start = MaskModel.read(None if init == SHIPPED else Path(init)) if init else None
    if start and architecture not in (None, start.architecture):
        raise InputError(f"The model {init} is a {start.architecture}: leave out --architecture.")
    if start and run.out.resolve() == start.folder.resolve():
        raise InputError(f"{run.out} holds the model that training starts from: choose another --out.")
    if (data / NMT).is_dir() and not (start and images_in(data)):
        from PREEMACS.training.mask.synthetic import train_on_synthetic_heads

        train_on_synthetic_heads(data, start or architecture or ARCHITECTURES[0], steps, minutes, run)
        return
    if not start:
        raise InputError(
            f"{data} has no {NMT} folder, whose labels training from nothing needs: "
            f"add AFNI's release to it, or adapt to your own scans with --init {SHIPPED}."
        )
    if minutes:
        raise InputError("Adapting to your own scans takes its length from --steps: leave out --minutes.")
    scans = read_lab_scans(data)
    from PREEMACS.training.mask.adaptation import adapt_mask

    adapt_mask(scans, start, steps, run)
