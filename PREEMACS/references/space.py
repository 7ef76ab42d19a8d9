"""The meshes that results can be given on, and their names."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from PREEMACS.errors import InputError

if TYPE_CHECKING:  # --help needs this file, and must not wait for numpy
    import numpy as np

    from PREEMACS.outputs.layout import OutputPaths

NATIVE_NAMES = ("native", "fsnative", "anat", "t1w")  # the last three are sMRIPrep's
ALIASES = {"nmt": "nmt31sym"}
NMT_RESOLUTION = "res-2"  # TemplateFlow's name for 0.5 mm


@dataclass(frozen=True)
class Space:
    """A mesh of both hemispheres: a published one, or our template's."""

    name: str
    density: str
    vertices: tuple[int, int]  # left and right

    def __str__(self) -> str:
        """Spell the space as users do, with its density only if that is not the default."""
        return self.name if Space.named(self.name) == self else f"{self.name}:den-{self.density}"

    @classmethod
    def named(cls, text: str) -> "Space":
        """Return the space that a user means by a word such as Yerkes19:den-10k."""
        name, *modifiers = str(text).lower().split(":")
        for space in (*STANDARD, *TEMPLATES):
            allowed = {f"den-{space.density}"}
            if space == NMT:
                allowed.add(NMT_RESOLUTION)
            if space.name.lower() == ALIASES.get(name, name) and allowed.issuperset(modifiers):
                return space
        raise InputError(f"There is no space called {text}: choose from {', '.join(map(str, STANDARD))}.")

    def by_side(self, values: "np.ndarray") -> dict[str, "np.ndarray"]:
        """Split values that hold the left hemisphere's vertices, and then the right's."""
        return {"L": values[: self.vertices[0]], "R": values[self.vertices[0] :]}

    @property
    def entities(self) -> str:
        return f"space-{self.name}_den-{self.density}"

    @property
    def is_standard(self) -> bool:
        """Whether it is a published mesh, and not our template's."""
        return self in STANDARD

    @property
    def has_cifti(self) -> bool:
        """Whether the field keeps its maps on this mesh as CIFTI."""
        return self.name == YERKES.name


YERKES, YERKES_10K = Space("Yerkes19", "32k", (32492, 32492)), Space("Yerkes19", "10k", (10242, 10242))
NMT, MEBRAINS = Space("NMT31Sym", "41k", (40962, 40962)), Space("MEBRAINS", "101k", (100988, 100974))
TEMPLATE = Space("PREEMACS", "41k", (40962, 40962))
STANDARD = (YERKES, YERKES_10K, NMT, MEBRAINS)
TEMPLATES = (TEMPLATE, Space("PREEMACS", "164k", (163842, 163842)))
CREDITS = {
    YERKES.name: "Donahue et al., 2016",
    NMT.name: "Jung et al., 2021",
    MEBRAINS.name: "Balan et al., 2024",
}


def named_spaces(given: str | Sequence[str] | None) -> tuple[Space, ...]:
    """Return the spaces of a user's list. The animal's own mesh is always written, and so is left out."""
    words = " ".join([given] if isinstance(given, str) else given or []).replace(",", " ").split()
    return tuple(dict.fromkeys(Space.named(word) for word in words if word.lower() not in NATIVE_NAMES))


def written_spaces(animal: "OutputPaths") -> list[Space]:
    """Return the standard spaces in which an animal has results."""
    return [space for space in STANDARD if animal.in_space(space.entities, "thickness", "L").exists()]
