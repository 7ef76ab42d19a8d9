"""The whole pipeline on a simulated animal, scored against its known surfaces."""

import logging
from dataclasses import replace
from pathlib import Path

from PREEMACS.anatomy.template import Template
from PREEMACS.commands.modules import raise_any
from PREEMACS.migration import migrate
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.scans.corrections import Corrections
from PREEMACS.simulation.phantom import simulate_animal, thickness_error_mm
from PREEMACS.surface.stored import load_hemispheres
from PREEMACS.system.files import check_writable
from PREEMACS.workflow.job import new_job
from PREEMACS.workflow.process import process
from PREEMACS.workflow.settings import Settings

SUBJECT = "demo"

log = logging.getLogger(__name__)


def run_simulated_animal(out: Path, settings: Settings) -> tuple[OutputPaths, float]:
    """Simulate an animal and run it. Return it, with its mean thickness error in mm."""
    check_writable(out)
    migrate(out)
    log.debug("Simulating a head in the sphinx pose", extra={"running": True})
    phantom = simulate_animal(Template(), seed=0)
    t1, t2 = (out / "sourcedata" / "simulated" / f"sub-{SUBJECT}_{name}.nii.gz" for name in ("T1w", "T2w"))
    phantom.t1.save(t1)
    phantom.t2.save(t2)
    animal = OutputPaths.named(out, SUBJECT)
    # It replaces an earlier demo, since another machine or release may simulate other bytes.
    job = new_job(animal, t1, t2, None, Corrections())
    raise_any(process(animal.out, [job], (1, 2, 3), replace(settings, replace=True)))
    return animal, thickness_error_mm(load_hemispheres(animal), phantom.truth)
