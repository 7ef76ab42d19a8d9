"""`preemacs train errors`: calibrate the stated errors on simulated scans of the training brains."""

import logging
from pathlib import Path

from PREEMACS.surface.error_model import error_model_path
from PREEMACS.system.files import write_json
from PREEMACS.training.common.parallel import in_parallel
from PREEMACS.training.common.run import TrainingRun
from PREEMACS.training.common.sources import aligned_brains
from PREEMACS.training.errors.cases import Case
from PREEMACS.training.errors.fit import fit_errors

log = logging.getLogger(__name__)


def train_errors(data: Path, run: TrainingRun) -> None:
    run.check_folders()
    brains = aligned_brains(data, run.work_dir, run.nprocs)
    folder = run.work_dir / f"errors_seed-{run.seed}"
    log.info("Simulating and reconstructing %d brains", len(brains))
    planned = [Case(brain, number, run.seed, folder) for number, brain in enumerate(brains)]
    model = fit_errors(in_parallel(Case.results, planned, nprocs=run.nprocs))
    write_json(run.out / error_model_path().name, vars(model))
    run.write_recipe("errors", Inputs=[brain.described() for brain in brains])
