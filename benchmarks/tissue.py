"""Dice per structure against the MEBRAINS labels, with each term of the tissue model switched off.

python benchmarks/tissue.py OUT, after `cases.py OUT mebrains phantom`
"""

import json
import sys
from pathlib import Path

import numpy as np
from cases import EVAL

from PREEMACS.anatomy.structures import Structure, freesurfer_labels
from PREEMACS.anatomy.tissue_model import Term, fit_tissue_model
from PREEMACS.io.layout import Animal
from PREEMACS.io.volume import Volume
from PREEMACS.workflow.volume_steps import load_anatomy

MODELS = {
    "Full model": Term.ALL,
    "No MRF": Term.ALL ^ Term.MRF,
    "No bias": Term.ALL ^ Term.BIAS,
    "No denoising": Term.ALL ^ Term.DENOISING,
}


def print_table(animal: Animal, reference: Volume) -> None:
    anatomy = load_anatomy(animal)
    t1, mask = anatomy.brain.t1, anatomy.brain.mask
    truth = reference.resampled(t1, order=0).data
    priors = anatomy.template.priors.sample(anatomy.in_template.data[mask])
    found = {"Registration alone": priors.argmax(1)}
    found |= {
        name: fit_tissue_model(t1, mask, priors, terms).data[mask].argmax(1) for name, terms in MODELS.items()
    }
    print(f"\n| {animal.subject} | {' | '.join(found)} |\n|{'---|' * (len(found) + 1)}")
    rows = {}
    for structure, label in freesurfer_labels().items():
        if structure != Structure.CSF:  # its extent is a matter of each mask's margin
            true = np.isin(truth, label.numbers)
            ours = np.array(list(found.values())) == structure
            rows[label.name] = 2 * (ours & true[mask]).sum(1) / (ours.sum(1) + true.sum())
    for name, dice in (rows | {"Mean": np.mean(list(rows.values()), axis=0)}).items():
        print(f"| {name} | {' | '.join(f'{value:.3f}' for value in dice)} |")


if __name__ == "__main__":
    out, labels = Path(sys.argv[1]), Volume.load(EVAL / "mebrains/aseg.nii.gz")
    print_table(Animal.named(out, "mebrains"), labels)
    pose = np.array(json.loads((EVAL / "phantom/truth.json").read_text())["ReferenceToT1w"])
    print_table(Animal.named(out, "phantom"), labels.moved(pose))
