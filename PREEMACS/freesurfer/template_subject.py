"""The template as a FreeSurfer subject, which stands in for the human fsaverage."""

from functools import partial
from pathlib import Path

from filelock import FileLock

from PREEMACS.anatomy.structures import Structure
from PREEMACS.anatomy.template import LOBES, SPACE, Template
from PREEMACS.formats.freesurfer import SubjectFolder
from PREEMACS.formats.gifti import read_values
from PREEMACS.freesurfer import talairach
from PREEMACS.freesurfer.subject import as_bytes
from PREEMACS.mesh.inflation import inflate
from PREEMACS.outputs.aside import set_aside
from PREEMACS.outputs.folder import ResultFolder
from PREEMACS.outputs.layout import SIDES
from PREEMACS.surface.spherical_registration import template_sphere
from PREEMACS.system.files import checksum, read_json_or_nothing, write_json

NAME = f"tpl-{SPACE}"
DENSITY = "41k"  # the template's lobes are on this mesh, which is a quarter of the size of the finer one
SOURCES = "template.json"  # the checksums of the files that the subject was made from


def provide_template_subject(out: Path, subjects_dir: Path) -> None:
    """Write the subject of OUT's template unless it is up to date. Processes may call this together."""
    template, folder = Template.used_in(out), ResultFolder(out, subjects_dir / NAME)
    sources = {path.name: checksum(path) for path in template.files}
    subjects_dir.mkdir(parents=True, exist_ok=True)
    with FileLock(subjects_dir / ".template.lock", mode=0o666):
        if read_json_or_nothing(folder.path / SOURCES) not in ({}, sources):
            set_aside([folder.path], out, "Of another template")  # with any labels that the user drew on it
        folder.provide(partial(_write, template, sources), sources)


def _write(template: Template, sources: dict[str, str], path: Path) -> None:
    """Write only the files that resampling, smoothing and viewing need, as each output has a copy."""
    t1 = as_bytes(template.t1, template.prior([Structure.WHITE]).resampled(template.t1).data > 0.5)
    folder, lobes = SubjectFolder(path, t1), read_values(template.lobes_path)
    write_json(path / SOURCES, sources)
    folder.write_volume("orig", t1)
    talairach.write_xfm(path / talairach.XFM, talairach.template_to_talairach(template))
    left, depth_mm = inflate(template.surface("white"))
    for side, inflated in zip(SIDES, (left, left.mirrored()), strict=True):
        white = template.surface("white", side)
        folder.write_surface(side, "white", white)
        folder.write_surface(side, "inflated", inflated)
        folder.write_surface(side, "sphere.reg", template_sphere(side, DENSITY), is_sphere=True)
        folder.write_values(side, "curv", -white.mean_curvature())
        folder.write_values(side, "sulc", depth_mm)
        folder.write_label(side, "cortex", white, lobes > 0)
        folder.write_annotation(side, "lobes", lobes, LOBES)
