"""Reading a group's written tables as DataFrames, and its maps as nilearn's SurfaceImages."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd
from nibabel.gifti import GiftiImage

from PREEMACS.errors import InputError
from PREEMACS.group.common_cortex import CommonCortex
from PREEMACS.group.fitting import FittedContrast, FittedModel
from PREEMACS.group.results import ContrastResult, ModelResult
from PREEMACS.group.vertexwise import Cluster
from PREEMACS.outputs.layout import SIDES
from PREEMACS.system.files import checksum

if TYPE_CHECKING:
    from nilearn.surface import SurfaceImage

Item = TypeVar("Item")

# Smaller files are held in memory, so that a later command cannot change what a result gives.
# Only those with a row or a map for every animal grow larger.
MAX_HELD_BYTES = 5_000_000
TEXT_COLUMNS = ("name", "full_name", "atlas", "hemisphere", "session_id", "site")  # even if they hold digits
# The apostrophe with which `write_table` keeps a spreadsheet from running a cell such as +/-.
SPREADSHEET_GUARD = re.compile(rb"""(?<=[\t\n",;])'(?=[-=+@])""")


class OnDemand(Mapping[str, Item]):
    """A dictionary whose values are made when they are first asked for."""

    def __init__(self, makers: Mapping[str, Callable[[], Item]]) -> None:
        self._makers = makers
        self._made: dict[str, Item] = {}

    def __getitem__(self, name: str) -> Item:
        if name not in self._made:
            self._made[name] = self._makers[name]()
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def __repr__(self) -> str:
        return f"<{', '.join(self)}>"


@dataclass(frozen=True)
class WrittenFolder:
    """The tables and maps of a summary or a model, as one command wrote them."""

    path: Path
    held: dict[str, bytes]  # the content of the small files, by name
    checksums: dict[str, str]  # of all files

    @classmethod
    def of(cls, draft: Path, path: Path) -> "WrittenFolder":
        """Note the files in `draft`, which are about to be moved to `path`."""
        files = sorted([*draft.glob("*.tsv"), *draft.glob("*.shape.gii")])
        held = {file.name: file.read_bytes() for file in files if file.stat().st_size <= MAX_HELD_BYTES}
        return cls(path.absolute(), held, {file.name: checksum(file) for file in files})

    def names(self, start: str, end: str) -> list[str]:
        """Return what stands between `start` and `end` in the files' names, except for those of contrasts."""
        matching = [name for name in self.checksums if name.startswith(start) and name.endswith(end)]
        middles = [name.removeprefix(start).removesuffix(end) for name in matching]
        return [middle for middle in middles if not middle.startswith("contrast-")]

    def table(self, name: str) -> pd.DataFrame:
        return pd.read_csv(
            BytesIO(SPREADSHEET_GUARD.sub(b"", self._content(f"{name}.tsv"))),
            sep="\t",
            dtype=dict.fromkeys(TEXT_COLUMNS, str),
            na_values=["n/a"],
            keep_default_na=False,
            low_memory=False,
        )

    def image(self, cortex: CommonCortex, name: str, known: np.ndarray | None = None) -> "SurfaceImage":
        """Return a map with NaN where it is not `known`, which by default is where a measure is 0."""
        from nilearn.surface import InMemoryMesh, SurfaceImage  # too slow for a command that only writes

        meshes, data = {}, {}
        for side, part in zip(SIDES, ("left", "right"), strict=True):
            content = self._content(f"hemi-{side}_{cortex.space.entities}_{name}.shape.gii")
            values = np.stack([array.data for array in GiftiImage.from_bytes(content).darrays], 1).squeeze()
            if known is not None:
                values[~cortex.space.by_side(known)[side]] = np.nan
            elif not name.startswith(("stat-count_", "desc-tested_")):
                values[values == 0] = np.nan
            mesh = cortex.halves[side]
            meshes[part], data[part] = InMemoryMesh(mesh.points.astype("f4"), mesh.faces.astype("i4")), values
        return SurfaceImage(meshes, data)

    def _content(self, name: str) -> bytes:
        if name in self.held:
            return self.held[name]
        path = self.path / name
        if not path.exists() or checksum(path) != self.checksums[name]:
            raise InputError(
                f"{path} has changed since this result was returned: call `fit_group` again, "
                "and take a large table or map from its result before the next call."
            )
        return path.read_bytes()


def folder_tables(folder: WrittenFolder) -> OnDemand[pd.DataFrame]:
    return OnDemand({name: partial(folder.table, name) for name in folder.names("", ".tsv")})


def folder_maps(folder: WrittenFolder, cortices: list[CommonCortex]) -> OnDemand["SurfaceImage"]:
    """Return a folder's maps by the ends of their names, with the space for all meshes but the first."""
    makers = {}
    for cortex in cortices:
        entities = cortex.space.entities
        for name in folder.names(f"hemi-L_{entities}_", ".shape.gii"):
            makers[name if cortex is cortices[0] else f"{entities}_{name}"] = partial(
                folder.image, cortex, name
            )
    return OnDemand(makers)


def model_result(
    fitted: FittedModel, folder: WrittenFolder, page: Path, left_out: dict[str, str]
) -> ModelResult:
    return ModelResult(
        page=page,
        space=str(fitted.model.space),
        contrasts={
            one.contrast.title: _contrast_result(one, fitted.cortex, folder) for one in fitted.contrasts
        },
        tables=folder_tables(folder),
        maps=folder_maps(folder, [fitted.cortex]),
        left_out=left_out,
        cautions=fitted.cautions,
    )


def _contrast_result(fitted: FittedContrast, cortex: CommonCortex, folder: WrittenFolder) -> ContrastResult:
    start, tables, maps = f"contrast-{fitted.contrast.label}", {}, {}
    if fitted.regions:
        for name in ("regions", "effect_sizes"):
            tables[name] = partial(_rows_of_contrast, folder, name, fitted.contrast.title)
    if test := fitted.vertices:
        no_clusters = partial(pd.DataFrame, columns=Cluster._fields)
        tables["clusters"] = partial(folder.table, f"{start}_clusters") if test.clusters else no_clusters
        for name in test.maps:
            maps[name] = partial(folder.image, cortex, f"{start}_stat-{name}_statmap", test.tested)
    return ContrastResult(fitted.conclusion, OnDemand(tables), OnDemand(maps))


def _rows_of_contrast(folder: WrittenFolder, name: str, title: str) -> pd.DataFrame:
    table = folder.table(name)
    return table[table["contrast"] == title].reset_index(drop=True)
