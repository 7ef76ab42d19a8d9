"""Dice per structure against the MEBRAINS labels, with each term of the tissue model switched off.

It also prints how far the labels of a real animal move with its scan.

python benchmarks/tissue.py OUT, after `cases.py OUT mebrains` and, for the last table, `inb`
"""

import sys
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
from cases import EVAL, finished

from PREEMACS.anatomy import tissue_model
from PREEMACS.anatomy.neighbours import Neighbours
from PREEMACS.anatomy.segmentation import Anatomy, Brain, segment
from PREEMACS.anatomy.structures import Structure, freesurfer_labels
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.simulation.artefacts import with_bias, with_larger_voxels, with_rician_noise
from PREEMACS.surface.channels import measure_levels, tissue_regions
from PREEMACS.surface.stored import load_anatomy

MODELS = {
    "Full model": nullcontext(),
    "No MRF": patch.object(tissue_model, "MRF_BETA", 0),
    "No bias": patch.object(tissue_model, "_log_bias", lambda *_: 0),
    "No denoising": patch.object(Neighbours, "denoised", lambda _self, measured, _posteriors: measured),
}


def print_table(title: str, t1: Volume, anatomy: Anatomy) -> None:
    mask, truth = anatomy.brain.mask, Volume.load(EVAL / "mebrains/aseg.nii.gz").resampled(t1, order=0).data
    priors = anatomy.template.priors.sample(anatomy.in_template.data[mask])
    found = {"Registration alone": priors.argmax(1)}
    for name, switched_off in MODELS.items():
        with switched_off:
            found[name] = tissue_model.fit_tissue_model(t1, mask, priors).data[mask].argmax(1)
    print(f"\n| {title} | {' | '.join(found)} |\n|{'---|' * (len(found) + 1)}")
    rows = {}
    for structure, label in freesurfer_labels().items():
        if structure != Structure.CSF:  # its extent is a matter of each mask's margin
            true = np.isin(truth, label.numbers)
            ours = np.array(list(found.values())) == structure
            rows[label.name] = 2 * (ours & true[mask]).sum(1) / (ours.sum(1) + true.sum())
    for name, dice in (rows | {"Mean": np.mean(list(rows.values()), axis=0)}).items():
        print(f"| {name} | {' | '.join(f'{value:.3f}' for value in dice)} |")


def print_stability(stored: Anatomy) -> None:
    """Compare the labels of changed scans with the T1w's, and the contrasts that each set of labels gives."""
    t1, t2, mask, rng = stored.brain.scan, stored.brain.t2, stored.brain.mask, np.random.default_rng(0)
    assert t2
    clean = segment(stored.brain, stored.in_template, stored.template)
    regions = tissue_regions(clean)
    grey = measure_levels(t1.data, regions).grey
    scans = {
        "10% noise": t1.like(with_rician_noise(t1.data, 0.1 * grey, rng)),
        "0.8 mm voxels": with_larger_voxels(t1, np.full(3, 0.8)).resampled(t1, order=3),
        "Half the white contrast": t1.like(np.minimum(t1.data, (t1.data + grey) / 2)),
        "The T2w alone": t2,
    }
    print(f"\n| Scan | Cortex | White | Fluid | White contrast | Fluid contrast |\n|{'---|' * 6}")
    for name, scan in scans.items():
        found = segment(Brain(scan, None, mask), stored.in_template, stored.template)
        labels = np.array([found.structures[mask], clean.structures[mask]])
        pairs = (labels == structure for structure in (Structure.CORTEX, Structure.WHITE, Structure.CSF))
        dice = [f"{2 * pair.all(0).sum() / pair.sum():.3f}" for pair in pairs]
        own, fixed = (np.array(measure_levels(scan.data, one)) for one in (tissue_regions(found), regions))
        changes = [f"{ratio - 1:+.1%}" for ratio in (own[1:] - own[0]) / (fixed[1:] - fixed[0])]
        print(f"| {name} | {' | '.join(dice + changes)} |")


if __name__ == "__main__":
    anatomy, rng = load_anatomy(OutputPaths.named(Path(sys.argv[1]), "mebrains")), np.random.default_rng(0)
    t1 = anatomy.brain.t1
    print_table("As published", t1, anatomy)
    # A population average has no noise or bias for those terms to remove.
    noise_sd = 0.15 * np.median(t1.data[anatomy.brain.mask])
    spoiled = with_rician_noise(with_bias(t1.data, 0.1, rng), noise_sd, rng)
    print_table("With 15% noise and 10% bias", t1.like(spoiled.astype("f4")), anatomy)
    for animal in finished(Path(sys.argv[1]), ["inb"]).values():
        print_stability(load_anatomy(animal))
