"""An animal's thickness and other measures on any mesh."""

import numpy as np

from PREEMACS.formats.gifti import read_values
from PREEMACS.outputs.layout import AveragePaths, OutputPaths
from PREEMACS.references.correspondence import Correspondence
from PREEMACS.references.space import Space


def own_map(animal: OutputPaths, key: str, space: Space, side: str) -> np.ndarray:
    """Read a map, or resample it if it is not stored on that mesh. A subject's average has its rate."""
    if isinstance(animal, AveragePaths):
        native = animal.change_map(side)
        stored = None if space.is_standard else animal.change_map(side, density=space.density)
    else:
        native, stored = animal.path(key, side), animal.in_space(space.entities, key, side)
    if stored and stored.exists():
        return read_values(stored)
    return Correspondence.of(animal, space, side).measured(read_values(native))
