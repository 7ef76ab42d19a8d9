"""An animal's results as a FreeSurfer subject, whichever engine made them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.segmentation import bounded_by_surfaces
from PREEMACS.anatomy.structures import Structure, freesurfer_labels
from PREEMACS.anatomy.template import LOBES, Template
from PREEMACS.formats.freesurfer import WHITE_LEVEL, SubjectFolder
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.freesurfer import stats, talairach
from PREEMACS.freesurfer.white_matter import FILLED
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.surface import measures
from PREEMACS.surface.stored import load_head, load_hemispheres
from PREEMACS.system.files import write_text

ORIG_NOTE = "@SUMA_Make_Spec_FS needs this folder to exist. The scan is ../orig.mgz.\n"
T2_NOTE = "This animal has no T1w, so orig.mgz, T1.mgz and brainmask.mgz hold its T2w.\n"


def write_subject(animal: OutputPaths, maps: Sequence[str], path: Path) -> None:
    """Write the subject to the folder `path`. `maps` names the animal's vertex maps, such as thickness."""
    halves, head, presurf = load_hemispheres(animal), load_head(animal), Volume.load(animal.presurf_aseg)
    t1 = as_bytes(head.scan, np.isin(presurf.data, freesurfer_labels()[Structure.WHITE].numbers))
    ribbon = measures.ribbon(halves, t1, head.damage)
    aseg = bounded_by_surfaces(presurf, ribbon)
    folder = SubjectFolder(path, t1)
    for name, volume in {
        "orig": t1,
        "T1": t1,
        "brainmask": t1.like(t1.data * head.mask),
        "aseg.presurf": presurf,
        "aseg": aseg,
        "ribbon": ribbon,
        "wm": _white_matter(aseg, ribbon),
    }.items():
        folder.write_volume(name, volume)
    write_text(path / "mri/orig/README.txt", ORIG_NOTE + ("" if head.t1 else T2_NOTE))
    brain, template = head.cropped(), Template.used_in(animal.out)
    in_template = source_points(animal.path("from_template"), brain.scan)
    talairach.write_xfm(path / talairach.XFM, talairach.to_talairach(brain, in_template, template))

    volumes_mm3 = stats.read_volumes(animal.path("structure_table"))
    totals = list(stats.brain_measures(volumes_mm3).values())
    folder.write_stats("aseg", totals, stats.aseg_rows(aseg, t1, volumes_mm3))
    folder.write_stats("brainvol", totals)

    parcellations = stats.Parcellations(folder, halves, volumes_mm3)
    for side, half in halves.items():
        vars(half)["thickness_mm"] = read_values(animal.path("thickness", side))  # measuring takes seconds
        for name in ("white", "pial", "midthickness", "inflated"):
            folder.write_surface(side, name, read_mesh(animal.path(name, side)))
        # pycortex takes smoothwm for the boundary itself, so it is smoothed no further.
        folder.write_surface(side, "smoothwm", half.white)
        for name, key in (("sphere", "sphere"), ("sphere.reg", "registered")):
            folder.write_surface(side, name, read_mesh(animal.path(key, side)), is_sphere=True)
        for name in (*maps, "curv", "sulc", "area"):
            folder.write_values(side, name, read_values(animal.path(name, side)))
        folder.write_values(side, "volume", half.volumes_mm3 * half.cortex)
        folder.write_label(side, "cortex", half.white, half.cortex)
        parcellations.write(side, "lobes", read_values(animal.path("lobes", side)), LOBES)


def as_bytes(t1: Volume, white: np.ndarray) -> Volume:
    """Scale a T1w as FreeSurfer does, so that its median in the mask `white` is 110."""
    return t1.like(np.clip(t1.data * WHITE_LEVEL / np.median(t1.data[white]), 0, 255).round().astype("u1"))


def _white_matter(aseg: Volume, ribbon: Volume) -> Volume:
    """Return all that the white surfaces enclose, with ventricles and deep nuclei marked as filled."""
    white = freesurfer_labels()[Structure.WHITE].numbers
    values = np.where(np.isin(aseg.data, white), WHITE_LEVEL, FILLED)
    return aseg.like((values * np.isin(ribbon.data, white)).astype("u1"))
