"""The classes of the tissue model, and their FreeSurfer label numbers."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from PREEMACS.system.files import read_table
from PREEMACS.system.resources import data_folder


class Structure(IntEnum):
    """A class of the tissue model. Its value is its channel in stored files, so the order is fixed."""

    CSF = 0  # with whatever else the mask holds that is not brain: dura, vessels
    VENTRICLE = 1
    CORTEX = 2
    WHITE = 3
    THALAMUS = 4
    CAUDATE = 5
    PUTAMEN = 6
    PALLIDUM = 7
    ACCUMBENS = 8
    HIPPOCAMPUS = 9
    AMYGDALA = 10
    CLAUSTRUM = 11
    VENTRAL_DIENCEPHALON = 12
    BRAINSTEM = 13
    CEREBELLAR_CORTEX = 14
    CEREBELLAR_WHITE = 15


FLUID = (Structure.CSF, Structure.VENTRICLE)
LIMBIC = (Structure.HIPPOCAMPUS, Structure.AMYGDALA)
HINDBRAIN = (Structure.BRAINSTEM, Structure.CEREBELLAR_CORTEX, Structure.CEREBELLAR_WHITE)
UNDER_WHITE_SURFACE = (
    Structure.VENTRICLE,
    Structure.THALAMUS,
    Structure.CAUDATE,
    Structure.PUTAMEN,
    Structure.PALLIDUM,
    Structure.ACCUMBENS,
    Structure.CLAUSTRUM,
    Structure.VENTRAL_DIENCEPHALON,
)


class Label(NamedTuple):
    name: str
    left: int
    right: int

    @property
    def numbers(self) -> tuple[int, int]:
        return self.left, self.right


def freesurfer_labels() -> dict[Structure, Label]:
    rows = read_table(data_folder("freesurfer_patches") / "labels.tsv")
    return {
        Structure[row["structure"]]: Label(row["name"], int(row["left"]), int(row["right"])) for row in rows
    }


def label_numbers(structures: np.ndarray, is_right: np.ndarray) -> np.ndarray:
    labels = freesurfer_labels()
    numbers = np.array([labels[structure].numbers for structure in Structure], "u1")
    return numbers[structures, is_right.astype(int)]


def label_names(structures: Iterable[Structure] = Structure) -> dict[int, str]:
    """Return FreeSurfer's name for each number of the structures, such as Left-Putamen for 12."""
    names: dict[int, str] = {}
    for label in map(freesurfer_labels().__getitem__, structures):
        sided = {label.left: f"Left-{label.name}", label.right: f"Right-{label.name}"}
        names |= sided if len(sided) == 2 else {label.left: label.name}
    return dict(sorted(names.items()))
