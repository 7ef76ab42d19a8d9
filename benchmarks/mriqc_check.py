"""Compare each metric with what MRIQC's own StructuralQC makes of the same arrays.

pip install --no-deps mriqc==24.0.2 && pip install orjson statsmodels toml templateflow
python benchmarks/mriqc_check.py OUT SUBJECT
"""

import os
import runpy
import sys
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

os.environ |= {"NO_ET": "1", "NIPYPE_NO_ET": "1"}  # or both ask a server for news of themselves

import nibabel as nb
import numpy as np
from mriqc.qc.anatomical import rpve

from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.quality.metrics import Samples, air_mask, bias_metrics, mriqc_metrics
from PREEMACS.surface.stored import load_anatomy

# Its package of interfaces imports much of NiPreps, which this one does not need.
StructuralQC = runpy.run_path(str(files("mriqc") / "interfaces/anatomical.py"))["StructuralQC"]
TOLERANCE = 1e-3  # relative: MRIQC rounds probabilities to three decimals


def theirs(samples: Samples, head: Volume, mask: np.ndarray, field: np.ndarray, folder: Path) -> dict:
    def saved(name: str, data: np.ndarray) -> str:
        nb.Nifti1Image(data.astype("f8"), head.affine).to_filename(folder / f"{name}.nii")
        return str(folder / f"{name}.nii")

    def on_grid(name: str, in_brain: np.ndarray) -> str:
        data = np.zeros(mask.shape)
        data[mask] = in_brain
        return saved(name, data)

    air, image = air_mask(head.like(samples.head)), saved("head", samples.head)
    found = StructuralQC(
        in_file=image,
        in_noinu=image,
        in_segm=saved("brain", mask),
        in_bias=on_grid("bias", field / field.mean()),
        head_msk=saved("solid", ~air),
        air_msk=saved("air", air),
        rot_msk=saved("unseen", samples.head <= 0),
        artifact_msk=saved("artefacts", 0 * air),
        in_pvms=[on_grid(name, values) for name, values in samples.tissues.items()],
        mni_tpms=[on_grid(f"prior_{name}", values) for name, values in samples.priors.items()],
        in_fwhm=[1, 1, 1, 1],
        human=False,
    ).run(cwd=str(folder))
    # It counts every empty voxel of the grid, so it is given the brain's alone, as ours is.
    decided = rpve([values.copy() for values in samples.tissues.values()], None)
    return found.outputs.out_qc | {f"rpve_{name}": value for name, value in decided.items()}


if __name__ == "__main__":
    animal = OutputPaths.named(Path(sys.argv[1]), sys.argv[2])
    head, mask = Volume.load(animal.path("t1")), Volume.load(animal.path("mask")).data > 0
    samples = Samples.of(load_anatomy(animal), head)
    field = np.random.default_rng(0).lognormal(0, 0.2, mask.sum())  # a run keeps only the field's summary
    ours = mriqc_metrics(samples) | bias_metrics(field)
    with TemporaryDirectory() as folder:
        reference = theirs(samples, head, mask, field, Path(folder))
    gaps = {name: abs(value / reference[name] - 1) for name, value in ours.items()}
    for name in sorted(gaps):
        print(f"{name:22}{ours[name]:14.6g}{reference[name]:14.6g}{gaps[name]:10.1e}")
    print(
        f"mriqc {version('mriqc')}: {len(gaps)} metrics, largest relative difference {max(gaps.values()):.1e}"
    )
    sys.exit(not all(gap <= TOLERANCE for gap in gaps.values()))
