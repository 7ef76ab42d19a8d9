"""Each hemisphere's sphere, and its registration to the template's by folding and position."""

from pathlib import Path

from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.template import Template
from PREEMACS.execution.stage import Needs, Stage
from PREEMACS.formats.gifti import read_mesh, write_mesh
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.sphere import map_to_sphere
from PREEMACS.outputs.layout import SCAN, SIDES, OutputPaths, average_of
from PREEMACS.stages.inflate import write_inflated
from PREEMACS.stages.job import Job
from PREEMACS.surface.spherical_registration import FoldingAtlas, folding_features, register_sphere
from PREEMACS.surface.stored import load_hemispheres
from PREEMACS.system.threads import in_threads


def reads(job: Job) -> list[Path]:
    own, average = (
        job.animal.paths(SCAN, "white", "damaged", "from_template"),
        job.animal.average_paths("sphere", "registered"),
    )
    return [*own, *Template.inputs(job.animal.out, "folding_path"), *average]


def make(job: Job, draft: OutputPaths) -> None:
    # A session of a longitudinal run has the vertices of its average, and so takes its spheres.
    animal, average = job.animal, average_of(job.animal)
    atlas = FoldingAtlas.of(Template.used_in(animal.out))
    in_template = source_points(animal.path("from_template"), Volume.load(animal.path(SCAN)).empty_grid(1.0))
    cortices = load_hemispheres(animal)

    def write(side: str) -> None:
        white = cortices[side].white
        inflated, depth_mm = write_inflated(white, side, draft)
        if average:
            sphere, registered = (read_mesh(average.path(name, side)) for name in ("sphere", "registered"))
        else:
            sphere = map_to_sphere(inflated, white.face_areas)
            features = folding_features(white, depth_mm, cortices[side].damaged)
            registered = register_sphere(sphere, features, in_template.sample(white.points), atlas, side)
        for name, mesh in (("sphere", sphere), ("registered", registered)):
            write_mesh(draft.path(name, side), mesh, side, name)

    in_threads(write, SIDES)


def sentence(job: Job, features: str = "folding and position") -> str:
    start = "Each hemisphere was registered to the template on the sphere"
    return f"{start} by its {features}, after Fischl et al. (1999)."


STAGE = Stage(
    "spheres",
    "Spheres and their registration",
    make,
    reads,
    writes=lambda job: job.animal.paths("inflated", "sulc", "sphere", "registered"),
    method=2,
    sentence=sentence,
    module=3,
    needs=Needs(threads=2),
)
