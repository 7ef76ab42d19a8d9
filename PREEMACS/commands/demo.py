"""The whole pipeline on a simulated animal, scored against its known surfaces."""

import logging
from pathlib import Path

from PREEMACS.anatomy.template import Template
from PREEMACS.api import run
from PREEMACS.migration import migrate
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.simulation.phantom import simulate_animal, thickness_error_mm
from PREEMACS.stages.models import checked_mask_model
from PREEMACS.surface.stored import load_hemispheres
from PREEMACS.system.files import check_writable

SUBJECT = "demo"

log = logging.getLogger(__name__)


def run_demo(
    out: Path, nprocs: int | None, work_dir: Path | None, mask_model: Path | None = None
) -> tuple[float, Path]:
    """Simulate an animal and run it. Return the mean thickness error in mm, and the report."""
    check_writable(out)
    migrate(out)
    checked_mask_model(mask_model)
    log.debug("Simulating a head in the sphinx pose", extra={"running": True})
    phantom = simulate_animal(Template(), seed=0)
    t1, t2 = (out / "sourcedata" / "simulated" / f"sub-{SUBJECT}_{name}.nii.gz" for name in ("T1w", "T2w"))
    phantom.t1.save(t1)
    phantom.t2.save(t2)
    # Another machine or release may simulate other bytes.
    result = run(
        t1,
        t2,
        subject=SUBJECT,
        out=out,
        nprocs=nprocs,
        work_dir=work_dir,
        mask_model=mask_model,
        replace=True,
    )
    return thickness_error_mm(load_hemispheres(OutputPaths.named(out, SUBJECT)), phantom.truth), result.report
