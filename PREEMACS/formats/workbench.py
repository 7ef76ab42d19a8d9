"""CIFTI maps of both hemispheres, and the spec file that opens an animal in Connectome Workbench."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from nibabel import cifti2

from PREEMACS.formats.gifti import STRUCTURES
from PREEMACS.system.files import atomic, write_text

FILE_TYPES = {
    "surf.gii": "SURFACE",
    "shape.gii": "METRIC",
    "label.gii": "LABEL",
    "dscalar.nii": "CONNECTIVITY_DENSE_SCALAR",
    "nii.gz": "VOLUME",
}
INTENTS = {
    cifti2.ScalarAxis: "ConnDenseScalar",
    cifti2.SeriesAxis: "ConnDenseSeries",
    cifti2.LabelAxis: "ConnDenseLabel",
}

BySide = Mapping[str, np.ndarray]


def write_cifti(path: Path, name: str, values: BySide, cortex: BySide) -> None:
    """Write a map of both hemispheres without the medial wall."""
    write_dense(path, cifti2.ScalarAxis([name]), values, cortex)


def write_dense(path: Path, maps: cifti2.Axis, values: BySide, cortex: BySide) -> None:
    """Write the maps, labels or times that the axis lists. Values are (vertex,) or (vertex, map)."""
    left, right = (cifti2.BrainModelAxis.from_mask(cortex[side], name) for side, name in STRUCTURES.items())
    columns = np.concatenate([values[side][cortex[side]] for side in STRUCTURES])
    image = cifti2.Cifti2Image(np.atleast_2d(columns.T).astype("f4"), (maps, left + right))
    image.nifti_header.set_intent(INTENTS[type(maps)], name=INTENTS[type(maps)])
    with atomic(path) as partial:
        image.to_filename(partial)


def write_spec(path: Path, files: Sequence[Path]) -> None:
    """Write a Workbench spec file that lists `files`, which must lie in the same folder."""
    root = ElementTree.Element("CaretSpecFile", Version="1.0")
    ElementTree.SubElement(root, "MetaData")
    for file in files:
        structure = next((name for side, name in STRUCTURES.items() if f"_hemi-{side}_" in file.name), "All")
        kind = FILE_TYPES[file.name.split(".", 1)[1]]
        attributes = {"Structure": structure, "DataFileType": kind, "Selected": "true"}
        ElementTree.SubElement(root, "DataFile", attributes).text = file.name
    ElementTree.indent(root)
    write_text(path, ElementTree.tostring(root, "unicode", xml_declaration=True) + "\n")
