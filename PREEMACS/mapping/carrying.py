"""Maps and labels between an animal's own mesh, whose space is None, and other meshes."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from PREEMACS.io.gifti import read_values
from PREEMACS.io.layout import OutputPaths
from PREEMACS.io.surface_files import VertexMaps
from PREEMACS.mesh.resampler import Resampler
from PREEMACS.spaces.correspondence import Correspondence
from PREEMACS.spaces.space import Space

NEVER_ZERO = r"(?i)thickness|myelin"  # in the names of files in which 0 means not measured


@dataclass(frozen=True)
class Carrier:
    animal: OutputPaths

    def to_animal(self, half: VertexMaps, source: Space | None) -> VertexMaps:
        if source is None:
            return _without_blanks(half, self.cortex(half.side))
        meeting = self.meeting(source, half.side)
        return _resampled(_without_blanks(half, meeting.standard.cortex), meeting.to_animal)

    def to_space(self, half: VertexMaps, target: Space | None) -> VertexMaps:
        return _resampled(half, self.meeting(target, half.side).to_space) if target else half

    def cortex(self, side: str) -> np.ndarray:
        return read_values(self.animal.path("cortex", side)) > 0

    @cached_property
    def meeting(self) -> Callable[[Space, str], Correspondence]:
        return cache(partial(Correspondence.of, self.animal))


def _without_blanks(half: VertexMaps, cortex: np.ndarray) -> VertexMaps:
    """Turn the zeros that stand for no value into NaN, or they would be averaged into their neighbours."""
    if half.labels is not None:
        return half
    could_be_blank = ~cortex | bool(re.search(NEVER_ZERO, half.path.name))
    return replace(half, values=np.where(could_be_blank[:, None] & (half.values == 0), np.nan, half.values))


def _resampled(half: VertexMaps, resampler: Resampler) -> VertexMaps:
    if half.labels is None:
        return replace(half, values=resampler.values(half.values))
    return replace(half, values=resampler.labels(half.values[:, 0])[:, None])
