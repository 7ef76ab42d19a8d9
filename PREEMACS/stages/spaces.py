"""An animal's results in each standard space that OUT has been asked for."""

from collections.abc import Iterable
from pathlib import Path

from PREEMACS.anatomy.template import Template
from PREEMACS.execution.stage import Stage
from PREEMACS.formats.gifti import read_mesh, read_values, write_mesh, write_values
from PREEMACS.formats.workbench import write_cifti, write_spec
from PREEMACS.outputs.layout import BRAIN, SCAN, SIDES, OutputPaths
from PREEMACS.outputs.record import Record
from PREEMACS.references.correspondence import Correspondence
from PREEMACS.references.nmt_registration import animal_to_nmt, in_nmt, nmt_to_animal
from PREEMACS.references.shipped_registrations import shipped_path
from PREEMACS.references.space import CREDITS, NMT, Space, written_spaces
from PREEMACS.references.store import ReferenceStore
from PREEMACS.stages.job import Job
from PREEMACS.surface.stored import load_masked_head
from PREEMACS.system.files import read_json, write_json

# The output key of each map, and its name in files.
MAPS = {"thickness": "thickness", "error": "thicknesserror", "myelin": "myelin"}
SURFACES = ("midthickness", "white", "pial", "inflated")
NMT_REFERENCE = f"https://github.com/templateflow/tpl-{NMT.name}"


def reads(job: Job) -> list[Path]:
    own = job.animal.paths(*MAPS, *SURFACES, "sulc", "registered", *BRAIN, "to_template", "from_template")
    return [*own, shipped_path(), *Template.inputs(job.animal.out, "t1_path", "folding_path")]


def writes(job: Job) -> list[Path]:
    return [_thickness(job.animal, space) for space in ReferenceStore(job.animal.out).chosen_spaces]


def make(job: Job, draft: OutputPaths) -> None:
    _write(job.animal, ReferenceStore(job.animal.out).chosen_spaces, draft)


def add_outputs(job: Job, draft: OutputPaths) -> None:
    done = [job.animal.place(key) for key in Record.of(job.animal).outputs]
    chosen = ReferenceStore(job.animal.out).chosen_spaces
    _write(job.animal, (space for space in chosen if _thickness(job.animal, space) not in done), draft)


def _thickness(animal: OutputPaths, space: Space) -> Path:
    return animal.in_space(space.entities, "thickness", "L")


def _write(animal: OutputPaths, spaces: Iterable[Space], draft: OutputPaths) -> None:
    for space in spaces:
        halves = {side: Correspondence.of(animal, space, side) for side in SIDES}
        maps = _write_maps(animal, space, halves, draft)
        surfaces = _write_surfaces(animal, space, halves, draft)
        if space.has_cifti:
            write_spec(draft.in_space(space.entities, "spec"), [animal.path(SCAN), *surfaces, *maps])
        if space == NMT:
            _write_volumes(animal, draft)


def _write_maps(
    animal: OutputPaths, space: Space, halves: dict[str, Correspondence], draft: OutputPaths
) -> list[Path]:
    """Write the maps that the animal has, and return the paths of their CIFTI files."""
    ciftis = []
    for key, name in (MAPS | {"sulc": "sulc"} if space.has_cifti else MAPS).items():
        if animal.path(key, "L").exists():
            values = {
                side: half.measured(read_values(animal.path(key, side))) for side, half in halves.items()
            }
            for side in SIDES:
                write_values(draft.in_space(space.entities, key, side), {name: values[side]}, side)
            if space.has_cifti:
                ciftis.append(draft.in_space(space.entities, f"{name}.dscalar.nii"))
                vertices = {side: half.standard.in_cifti for side, half in halves.items()}
                write_cifti(ciftis[-1], name, values, vertices)
    return ciftis


def _write_surfaces(
    animal: OutputPaths, space: Space, halves: dict[str, Correspondence], draft: OutputPaths
) -> list[Path]:
    paths = []
    for side, half in halves.items():
        write_mesh(draft.in_space(f"space-{space.name}", "registered", side), half.sphere, side, "registered")
        for key in SURFACES if space.has_cifti else SURFACES[:1]:
            paths.append(draft.in_space(space.entities, key, side))
            write_mesh(paths[-1], half.remeshed(read_mesh(animal.path(key, side))), side, key)
    return paths


def _write_volumes(animal: OutputPaths, draft: OutputPaths) -> None:
    """Write the transforms to NMT and back, and the scan and its mask on NMT's grid."""
    head, from_nmt, entities = load_masked_head(animal), nmt_to_animal(animal), f"space-{NMT.name}"
    from_nmt.save_for_itk(draft.path(f"from-T1w_to-{NMT.name}_mode-image_xfm.h5"))
    animal_to_nmt(animal).save_for_itk(draft.path(f"from-{NMT.name}_to-T1w_mode-image_xfm.h5"))
    keys = "t1" if head.t1 else "t2", "mask"
    facts = {"SkullStripped": read_json(animal.path("sidecar"))["SkullStripped"]}, {"Type": "Brain"}
    for key, image, own in zip(keys, in_nmt(head.scan, head.mask, from_nmt), facts, strict=True):
        path = draft.in_space(entities, key)
        image.save(path)
        write_json(path.with_suffix("").with_suffix(".json"), own | {"SpatialReference": NMT_REFERENCE})


def sentence(job: Job) -> str:
    meshes = dict.fromkeys(f"{space.name} ({CREDITS[space.name]})" for space in written_spaces(job.animal))
    text = (
        f"Maps were resampled to the mesh of {', '.join(meshes)}, through the template's registration to it "
        "and with a correction for area. The spheres were those of RheMAP-Surf (Zhou and Xu, 2025)."
    )
    return text if meshes else ""


STAGE = Stage(
    "spaces",
    "Standard spaces",
    make,
    reads,
    writes,
    method=1,
    sentence=sentence,
    module=3,
    is_wanted=lambda job: bool(ReferenceStore(job.animal.out).chosen_spaces),
    add_outputs=add_outputs,
)
