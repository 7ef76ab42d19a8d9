"""Dice of a mask model on the evaluation heads, clean and with faults, and what its uncertainty tells.

python benchmarks/masks.py [MODEL]
"""

import json
import sys
from pathlib import Path

import numpy as np
from cases import EVAL
from heads import FAULTS, HEADS, T2W_HEADS, Head
from nibabel.affines import apply_affine
from scipy.stats import pearsonr, spearmanr

from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.scans.reading import read_scans


def phantom_scores(model: MaskModel) -> tuple[float, float]:
    """Dice, and the share of the true cortex inside the mask, sampled at ten depths."""
    moved = np.array(json.loads((EVAL / "phantom/truth.json").read_text())["ReferenceToT1w"])
    head = Head(
        read_scans([EVAL / "phantom/T1w.nii.gz"])[0].volume, Head.read("mebrains", "mask").mask.moved(moved)
    )
    outline, inside, volumes = head.outline(model), [], []
    for side in ("lh", "rh"):
        white, pial = (read_mesh(EVAL / f"mebrains/{side}.{name}.surf.gii") for name in ("white", "pial"))
        cortex = read_values(EVAL / f"mebrains/{side}.cortex.shape.gii") > 0.5
        span = pial.points - white.points
        for depth in np.arange(0.05, 1, 0.1):
            layer = white.at(white.points + depth * span)
            inside.append(outline.probability.sample(apply_affine(moved, layer.points[cortex])) > 0.5)
            volumes.append((layer.vertex_areas * np.abs((span * layer.normals).sum(1)))[cortex])
    return head.dice(outline), np.average(np.concatenate(inside), weights=np.concatenate(volumes))


def robustness(case: str, model: MaskModel) -> dict[str, tuple[float, float]]:
    """Dice and uncertainty score under each condition."""
    clean = Head.read(case, HEADS[case])
    heads = {"Clean": clean, **({"T2w": Head.read_t2w(case)} if case in T2W_HEADS else {})}
    for number, (name, fault) in enumerate(FAULTS.items()):
        heads[name] = fault(clean, np.random.default_rng([number, list(HEADS).index(case)]))
    outlines = {name: head.outline(model) for name, head in heads.items()}
    return {name: (heads[name].dice(o), o.uncertainty_score if o else 1.0) for name, o in outlines.items()}


if __name__ == "__main__":
    model = MaskModel.read(Path(sys.argv[1]) if sys.argv[1:] else None)
    print("Phantom: Dice {:.4f}, cortex inside {:.3%}".format(*phantom_scores(model)), flush=True)
    results = [robustness(case, model) for case in HEADS]
    print("| Scan |", " | ".join(HEADS), "|")
    for name in results[0]:
        print(f"| {name} |", " | ".join(f"{r[name][0]:.3f}" if name in r else "" for r in results), "|")
    scores = np.array([pair for result in results for pair in result.values()])
    changes = np.array([np.subtract(pair, r["Clean"]) for r in results for pair in r.values()])
    print(f"Largest fall: {-changes[:, 0].min():.3f}")
    print(f"Uncertainty scores: {scores[:, 1].min():.3f} to {scores[:, 1].max():.3f}")
    for label, pairs in (("Dice and uncertainty", scores), ("Their changes from clean", changes)):
        print(f"{label}: r {pearsonr(*pairs.T)[0]:.2f}, rho {spearmanr(*pairs.T)[0]:.2f}")
