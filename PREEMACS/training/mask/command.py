"""What `preemacs train mask` is asked to do, checked before TensorFlow loads."""

from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.io.files import check_writable
from PREEMACS.io.resources import SHIPPED
from PREEMACS.networks.architectures import ARCHITECTURES
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.training.common.sources import NMT
from PREEMACS.training.mask.lab_scans import images_in, read_lab_scans


def train(
    data: Path,
    out: Path,
    work_dir: Path,
    steps: int | None,
    minutes: float | None,
    seed: int,
    nprocs: int,
    architecture: str | None,
    init: str | None,
) -> None:
    """Adapt `init` to a lab's scans, or train on heads synthesized from a folder of brains."""
    for folder in (out, work_dir):
        check_writable(folder)
    start = MaskModel.read(None if init == SHIPPED else Path(init)) if init else None
    if start and architecture not in (None, start.architecture):
        raise InputError(f"The model {init} is a {start.architecture}: leave out --architecture.")
    if start and out.resolve() == start.folder.resolve():
        raise InputError(f"{out} holds the model that training starts from: choose another --out.")
    if (data / NMT).is_dir() and not (start and images_in(data)):
        from PREEMACS.training.mask.synthetic import train_mask

        train_mask(data, out, work_dir, steps, seed, nprocs, architecture or ARCHITECTURES[0], start, minutes)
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

    adapt_mask(scans, start, out, work_dir, steps, seed)
