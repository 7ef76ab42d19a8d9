"""The public functions that take data to and from the surface."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from PREEMACS.api.meanings import CORES, explained, explained_with
from PREEMACS.commands.modules import opened
from PREEMACS.projection.settings import MapSettings
from PREEMACS.references.space import named_spaces
from PREEMACS.system.paths import PathLike, Paths, optional_path, path_list
from PREEMACS.system.threads import threads_for

if TYPE_CHECKING:
    from nilearn.surface import SurfaceImage


@explained_with(nprocs=CORES)
def map_data(
    out: PathLike,
    files: Paths,
    subject: str | Sequence[str] | None = None,
    *,
    session: str | None = None,
    output_spaces: str | Sequence[str] | None = None,
    source_space: str | None = None,
    align: bool = False,
    reference: PathLike | None = None,
    labels: bool | None = None,
    period: float | None = None,
    name: str | None = None,
    spaces_dir: PathLike | None = None,
    nprocs: int | None = None,
) -> list[Path]:
    """Take your volumes to an animal's surface, or maps and labels between its mesh and standard ones.

    It returns the files that it has written, which are in the animal's maps folder.
    """
    from PREEMACS.projection.owners import animals_with_surfaces  # these imports are slow
    from PREEMACS.references.store import ReferenceStore

    named = named_spaces(output_spaces)
    animals = animals_with_surfaces(opened(out), subject, session)
    settings = MapSettings(
        output_spaces=named if output_spaces else ReferenceStore(animals[0].out).chosen_spaces,
        source_space=source_space,
        align=align,
        reference=optional_path(reference),
        labels=labels,
        period=period,
        name=name,
        spaces_dir=optional_path(spaces_dir),
    )
    from PREEMACS.commands.map import map_files  # the slowest import waits until the animals are found

    with threads_for(nprocs):
        return map_files(path_list(files), animals, settings)


@explained
def surface_image(
    out: PathLike,
    subject: str | None = None,
    data: str = "thickness",
    *,
    session: str | None = None,
    space: str = "native",
    surface: str = "midthickness",
    spaces_dir: PathLike | None = None,
) -> "SurfaceImage":
    """Return one of an animal's results as nilearn's SurfaceImage, with NaN where it has no value."""
    from PREEMACS.projection.images import image_of  # these imports are slow
    from PREEMACS.projection.owners import animals_with_surfaces, only_one
    from PREEMACS.references.store import ReferenceStore

    animal = only_one(animals_with_surfaces(opened(out), subject, session), f"The {data}")
    spaces = named_spaces(space)
    ReferenceStore(animal.out).add_meshes(spaces, optional_path(spaces_dir))
    return image_of(animal, data, spaces[0] if spaces else None, surface)
