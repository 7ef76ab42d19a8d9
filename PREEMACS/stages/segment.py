"""The tissue model: the probability of each structure, and the label image."""

from pathlib import Path

from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.segmentation import segment
from PREEMACS.anatomy.structures import freesurfer_labels, label_names
from PREEMACS.anatomy.template import Template, save_probabilities
from PREEMACS.execution.stage import Needs, Stage
from PREEMACS.outputs.layout import HEAD, OutputPaths
from PREEMACS.stages.job import Job
from PREEMACS.surface.stored import load_head
from PREEMACS.system.files import write_json, write_table


def reads(job: Job) -> list[Path]:
    return [*job.animal.paths(*HEAD, "from_template"), *Template.inputs(job.animal.out, "priors_path")]


def make(job: Job, draft: OutputPaths) -> None:
    head = load_head(job.animal)
    brain, grid = head.cropped(), head.scan
    anatomy = segment(
        brain, source_points(job.animal.path("from_template"), brain.scan), Template.used_in(job.animal.out)
    )
    save_probabilities(anatomy.posteriors, draft.path("posteriors"))
    grid.like(anatomy.aseg().resampled(grid, order=0).data.astype("u1")).save(draft.presurf_aseg)
    describe_labels(job, draft)


def describe_labels(job: Job, draft: OutputPaths) -> None:
    write_json(
        draft.path("posteriors_sidecar"), {"LabelMap": [label.name for label in freesurfer_labels().values()]}
    )
    write_table(draft.path("aseg_names"), [{"index": n, "name": name} for n, name in label_names().items()])


STAGE = Stage(
    "segment",
    "Tissues and structures",
    make,
    reads,
    writes=lambda job: job.animal.paths("posteriors", "posteriors_sidecar", "aseg_names"),
    method=2,
    sentence=lambda _: "Tissues were labelled with the mixture model of Balbastre et al. (2017).",
    module=2,
    needs=Needs(memory_gb=1.5, threads=2),
    add_outputs=describe_labels,
)
