"""One self-contained HTML page per animal, showing whatever has been made so far."""

from base64 import b64encode
from io import BytesIO
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.io.files import read_json, read_table
from PREEMACS.io.gifti import read_mesh, read_values
from PREEMACS.io.layout import EDITABLE, SIDES, Animal
from PREEMACS.report import figures
from PREEMACS.version import __version__


def render_report(animal: Animal, head: Brain) -> str:
    t1, mask = head.t1, head.mask
    sidecar = read_json(animal.path("sidecar"))
    content: dict[str, Any] = {
        "name": animal.name,
        "version": __version__,
        "sidecar": sidecar,
        "was_moved": not np.allclose(sidecar["InputToOutput"], np.eye(4)),
        "was_mirrored": np.linalg.det(sidecar["InputToOutput"]) < 0,
        "brain_ml": mask.sum() * t1.voxel_mm3 / 1000,
        "edits": [edit.name for key in EDITABLE if (edit := animal.edit(key))],
        "mask_figure": _embedded(figures.slices(t1, mask)),
    }
    if animal.marker_view.exists():
        content["marker_figure"] = _as_source(animal.marker_view.read_bytes())
    if animal.path("quality").exists():
        content["quality"] = read_json(animal.path("quality"))
    if animal.path("lobe_table").exists():
        maps = {
            side: (read_mesh(animal.path("inflated", side)), read_values(animal.path("thickness", side)))
            for side in SIDES
        }
        content["outline_figure"] = _embedded(outline_figure(animal, head))
        content["thickness_figure"] = _embedded(figures.thickness_views(maps))
        content["lobes"] = read_table(animal.path("lobe_table"))
    pages = Environment(loader=PackageLoader("PREEMACS.report", "."), autoescape=True, trim_blocks=True)
    return pages.get_template("page.html").render(content)


def outline_figure(animal: Animal, head: Brain) -> Figure:
    colours = {"white": figures.WHITE_COLOUR, "pial": figures.PIAL_COLOUR}
    outlines = [(read_mesh(path), colour) for name, colour in colours.items() for path in animal.paths(name)]
    return figures.slices(head.t1, head.mask, outlines)


def _embedded(figure: Figure) -> str:
    stream = BytesIO()
    figure.savefig(stream, format="png", dpi=110)
    return _as_source(stream.getvalue())


def _as_source(png: bytes) -> str:
    return "data:image/png;base64," + b64encode(png).decode()
