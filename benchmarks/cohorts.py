"""Power and false positives of the vertex-wise tests, on simulated cohorts of 8 against 8.

python benchmarks/cohorts.py
"""

from functools import cache

import numpy as np
from scipy.sparse.csgraph import connected_components

from PREEMACS.anatomy.template import LOBES, Template
from PREEMACS.formats.gifti import write_values
from PREEMACS.group.common_cortex import CommonCortex
from PREEMACS.outputs.dataset import describe_dataset
from PREEMACS.outputs.layout import SIDES
from PREEMACS.outputs.record import Entry, Record, Written
from PREEMACS.stats.inference import fit
from PREEMACS.stats.variation import Variation
from PREEMACS.system.files import write_json, write_table

VARIATION_MM, THINNING_MM, WAVES = 0.1, 0.2, 96
DESIGN = np.column_stack([np.ones(16), np.repeat([0, 1], 8)])
GROUPS = Variation(DESIGN[:, 1].astype(int))


@cache
def cortex():
    return CommonCortex.of(Template())


@cache
def patch(radius_mm):
    """In the left frontal lobe."""
    points = cortex().mesh.points
    frontal = np.flatnonzero((cortex().lobes == LOBES.index("frontal")) & (points[:, 0] < -12))
    centre = frontal[np.linalg.norm(points[frontal] - points[frontal].mean(0), axis=1).argmin()]
    near = np.flatnonzero(np.linalg.norm(points - points[centre], axis=1) < radius_mm)
    pieces = connected_components(cortex().mesh.averaging[near][:, near])[1]  # the ball cuts the insula too
    return np.isin(np.arange(len(points)), near[pieces == pieces[near == centre]]) & cortex().mask


def thickness(rng, smoothness_mm):
    """A sum of random waves, which is like white noise blurred to that FWHM. It shares no code with ours."""
    waves = rng.normal(0, 2.3548 / smoothness_mm / np.sqrt(2), (3, WAVES))
    phases = (cortex().mesh.points @ waves + rng.uniform(0, 2 * np.pi, WAVES)).astype("f4")
    return (2 + VARIATION_MM * np.sqrt(2 / WAVES) * np.cos(phases).sum(1)) * cortex().mask


def write_animal(animal, thickness_mm, verdict="minimal"):
    """What `preemacs group` reads of a finished animal."""
    describe_dataset(animal.out)
    write_json(animal.path("sidecar"), {"Warnings": []})
    write_json(animal.path("quality"), {"Verdict": verdict, "Reasons": [], "Metrics": {}, "GateMetrics": []})
    if thickness_mm is None:
        return record_results(animal)
    rows = []
    for side, values, lobes in zip(
        SIDES, np.split(thickness_mm, 2), np.split(cortex().lobes, 2), strict=True
    ):
        write_values(animal.path("thickness_41k", side), {"thickness": values}, side)
        rows += [
            {"name": name, "hemisphere": side, "thickness_mean_mm": float(values[lobes == n].mean())}
            for n, name in enumerate(LOBES)
            if n
        ]
    write_table(animal.path("lobe_table"), rows)
    record_results(animal)


def record_results(animal):
    """Record the files of a simulated animal as they are, as if its stages had written them."""
    files = {animal.key(path): Written.of(path) for path in animal.anat.iterdir()}
    stages = {"preprocess": Entry(files), "damage": Entry()}
    finished = {"cortex": Entry(), "regions": Entry()} if animal.path("lobe_table").exists() else {}
    Record(animal, animal.name, stages | finished).save()


@cache
def pool(smoothness_mm, size=320):
    """Animals after the default smoothing, from which cohorts are drawn."""
    rng, mask = np.random.default_rng(0), cortex().mask
    values = np.array([thickness(rng, smoothness_mm) for _ in range(size)])
    parts = [cortex().smoothed(part, part > 0, 3.0) for part in np.array_split(values, size // 16)]
    return np.vstack(parts)[:, mask]


def share_found(cohorts, smoothness_mm, radius_mm=None, permutations=199):
    """By each correction: of findings in the patch, or with no patch, of findings anywhere."""
    mask, rng, hits = cortex().mask, np.random.default_rng(1), []
    sheet, where = cortex().sheet(mask), patch(radius_mm) if radius_mm else mask
    effect = cortex().smoothed(-THINNING_MM * where[None], mask[None], 3.0)[0, mask] * bool(radius_mm)
    for seed in range(cohorts):
        values = rng.choice(pool(smoothness_mm), 16, replace=False) + np.outer(DESIGN[:, 1], effect)
        found = fit(values, DESIGN, [1], permutations, seed, sheet, variation=GROUPS)
        hits.append([p[where[mask]].min() <= 0.05 for p in (found.p_cluster, found.p_fwe, found.p_fdr)])
    return dict(zip(("cluster", "vertex", "fdr"), np.mean(hits, axis=0).tolist(), strict=True))


if __name__ == "__main__":
    for smoothness_mm in (4, 8):
        print(f"variation of {smoothness_mm} mm FWHM, 200 null cohorts:", share_found(200, smoothness_mm))
        for radius_mm in (4, 6, 9):
            area = cortex().mesh.vertex_areas[patch(radius_mm)].sum()
            print(
                f"  patch of {area:.0f} mm2, 40 cohorts:",
                share_found(40, smoothness_mm, radius_mm),
                flush=True,
            )
