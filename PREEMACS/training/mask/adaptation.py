"""Adapt a mask model to a lab's own scans, with a few masks or with none."""

import logging
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.template import Template
from PREEMACS.errors import InputError
from PREEMACS.networks.backend import keras, training_precision
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.networks.scales import COARSE, FINE
from PREEMACS.preprocessing.brain_mask import Outline
from PREEMACS.system.files import checksum, digest_of, read_json, write_json
from PREEMACS.training.common.loop import Schedule, Trainer
from PREEMACS.training.common.run import TrainingRun
from PREEMACS.training.mask import lab_outlines
from PREEMACS.training.mask.fit import mask_batches, mask_loss
from PREEMACS.training.mask.lab_examples import Example, draw_mixed
from PREEMACS.training.mask.lab_scans import LabScan

LEARNING_RATE = 7e-4
STEPS = 200
EPOCHS = 5
SUPERVISED_EPOCHS = 2  # before pseudo-labels join the lab's masks: 40%, as in BEN
MAX_CANDIDATES = 12  # unlabelled scans that are outlined in one epoch
SIZED_SCANS = 3  # when no mask gives the brain's size, this many scans are searched at every size
POOR_DICE = 0.9

log = logging.getLogger(__name__)


def adapt_mask(scans: list[LabScan], init: MaskModel, steps: int | None, run: TrainingRun) -> None:
    """Train both networks for `steps`, and write the epoch with the best validation Dice."""
    schedule = Schedule(LEARNING_RATE, steps or STEPS)
    weights = {path.name: checksum(path) for path in init.files if path.exists()}
    inputs = [{"Name": path.name, "SHA256": checksum(path)} for scan in scans for path in scan.files]
    recipe = run.recipe("mask", f"--init MODEL --steps {schedule.steps}", Init=weights, Inputs=inputs)
    folder = run.work_dir / f"mask_adaptation_{digest_of(recipe)}"
    epochs = _Adaptation(scans, init, schedule, folder, run.seed)
    dice = [epochs.run_epoch(epoch) for epoch in range(EPOCHS + 1)]
    chosen = max(range(EPOCHS + 1), key=lambda epoch: (dice[epoch] or 0, epoch))
    best = epochs.model(chosen)
    replace(best, folder=run.out).save({scale: best.network(scale) for scale in (COARSE, FINE)})
    results = {"Validation": [scan.path.name for scan in epochs.validation], "Dice": dice, "Epoch": chosen}
    write_json(run.out / "mask_recipe.json", recipe | results)
    log.info("Epoch %d is kept.", chosen)
    if epochs.validation and (dice[chosen] or 0) < POOR_DICE:
        log.warning("Its Dice is only %.2f: check the masks, then add more or raise --steps.", dice[chosen])


class _Adaptation:
    """Saves a whole model in `folder` after each epoch. Epoch 0 is `init`, set to the lab's brain size."""

    def __init__(
        self, scans: list[LabScan], init: MaskModel, schedule: Schedule, folder: Path, seed: int
    ) -> None:
        self.init, self.folder, self.seed, self.template = init, folder, seed, Template()
        self.unlabelled = [scan for scan in scans if not scan.mask_path]
        self.drawn = {s: lab_outlines.drawn_outline(s, self.template) for s in scans if s.mask_path}
        log.info("Scans with a mask: %d. Without: %d.", len(self.drawn), len(self.unlabelled))
        held_out = list(self.drawn)[1::4]
        self.validation = held_out or list(self.drawn)
        if len(self.drawn) == 1:
            log.warning("The one mask serves for training and validation, so its Dice will be too high.")
        self.examples = self._examples({s: own for s, own in self.drawn.items() if s not in held_out})
        keras.utils.set_random_seed(seed)
        self.networks = {scale: init.untrained(scale, training_precision()) for scale in (COARSE, FINE)}
        self.trainers = {}
        for scale, network in self.networks.items():
            network.load(scale.weights(init.folder))
            self.trainers[scale] = Trainer(network.model, mask_loss, schedule, folder / f"{scale.name}.npz")

    def model(self, epoch: int) -> MaskModel:
        return MaskModel.read(self.folder / f"epoch-{epoch}")

    def run_epoch(self, epoch: int) -> float | None:
        """Run this epoch unless it has been run, and return its validation Dice."""
        record = self.folder / f"epoch-{epoch}" / "validation.json"
        if not record.exists():
            model = replace(self._trained(epoch) if epoch else self._sized(), folder=record.parent)
            model.save(self.networks)
            found = {scan: lab_outlines.found_outline(scan, model, self.template) for scan in self.validation}
            scores = [lab_outlines.dice(outline, self.drawn[scan]) for scan, outline in found.items()]
            write_json(record, {"Dice": float(np.mean(scores)) if scores else None})
        dice = read_json(record)["Dice"]
        log.info("Epoch %d of %d%s", epoch, EPOCHS, "" if dice is None else f": validation Dice {dice:.3f}")
        return dice

    def _sized(self) -> MaskModel:
        searched = [] if self.drawn else self.unlabelled[:MAX_CANDIDATES]
        found = (lab_outlines.outline_at_any_size(scan, self.init, self.template) for scan in searched)
        if not (outlines := [*self.drawn.values(), *islice(filter(None, found), SIZED_SCANS)]):
            raise self._needs_a_mask()
        return lab_outlines.fitted_to_outlines(outlines, self.init, self.template)

    def _trained(self, epoch: int) -> MaskModel:
        teacher, order = self.model(epoch - 1), np.random.default_rng([self.seed, epoch]).permutation
        candidates = [self.unlabelled[index] for index in order(len(self.unlabelled))[:MAX_CANDIDATES]]
        if self.drawn and epoch <= SUPERVISED_EPOCHS:
            candidates = []
        pseudo_labels = lab_outlines.surest_outlines(candidates, teacher, self.template)
        if not (self.examples or pseudo_labels):
            raise self._needs_a_mask()
        pseudo_labelled = self._examples(pseudo_labels)
        for scale, trainer in self.trainers.items():
            draw = partial(draw_mixed, self.examples, pseudo_labelled, scale)
            batches = mask_batches(self.networks[scale], draw, self.seed, trainer.steps)
            trainer.train(batches, until=epoch / EPOCHS)
        return teacher

    def _examples(self, outlines: dict[LabScan, Outline]) -> list[Example]:
        return [Example.of(scan.scan().volume, outline, self.template) for scan, outline in outlines.items()]

    def _needs_a_mask(self) -> InputError:
        return InputError(
            f"The model finds no brain in the scans of {self.unlabelled[0].path.parent}, "
            "so it cannot teach itself: draw a mask for at least one of them."
        )
