"""`preemacs map`: project each of a user's files, write the results, and draw a picture to check them by."""

import logging
from collections.abc import Sequence
from pathlib import Path

from PREEMACS.formats.itk import write_affine
from PREEMACS.formats.surface_files import is_surface_file
from PREEMACS.outputs.dataset import describe_dataset
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.record import Record
from PREEMACS.projection.meshes import project_surface_files
from PREEMACS.projection.naming import files_by_name
from PREEMACS.projection.outputs import PICTURE, SURFACES, TRANSFORM, Mapped, write_projection
from PREEMACS.projection.settings import MapSettings
from PREEMACS.projection.volumes import PlacedVolume, VolumePlacer
from PREEMACS.references.store import ReferenceStore
from PREEMACS.report.figures import as_jpeg, outlines_on
from PREEMACS.system.files import atomic, check_writable

log = logging.getLogger(__name__)


def map_files(files: Sequence[Path], animals: Sequence[OutputPaths], settings: MapSettings) -> list[Path]:
    """Map each file for the animals that it belongs to, and return the paths that were written."""
    named_files = files_by_name(files, animals, settings)
    for animal in animals:
        check_writable(animal.maps)
    # These are read first, since a redo may replace the surfaces while the files are being mapped.
    surfaces = {animal: Record.of(animal).checksums_now(animal.paths(*SURFACES)) for animal in animals}
    ReferenceStore(animals[0].out).add_meshes(settings.output_spaces, settings.spaces_dir)
    describe_dataset(animals[0].out)
    placer, written = VolumePlacer(animals, settings), []
    for name, paths in named_files:
        log.debug("Mapping %s", name, extra={"running": True})
        if is_surface_file(paths[0]):
            for projection in project_surface_files(paths, animals, settings):
                mapped = Mapped(projection.animal, name, surfaces[projection.animal])
                written += write_projection(projection, mapped, may_replace=bool(settings.name))
        else:
            for placed in placer.place(paths[0]):
                mapped = Mapped(placed.animal, name, surfaces[placed.animal])
                projection = placed.projection(settings.output_spaces)
                written += write_projection(projection, mapped, may_replace=bool(settings.name))
                written += _write_checks(placed, next(iter(mapped.split(projection.halves))))
    return written


def _write_checks(placed: PlacedVolume, mapped: Mapped) -> list[Path]:
    """Write the picture of the surfaces on the volume, and the transform if the volume was aligned."""
    halves = placed.hemispheres.values()
    white, pial = [half.white for half in halves], [half.pial for half in halves]
    with mapped.writing(mapped.path(PICTURE)) as picture, atomic(picture) as draft:
        draft.write_bytes(as_jpeg(outlines_on(placed.on_animal_grid(), placed.brain_mask, white, pial)))
    if placed.matrix is None:
        return [picture]
    with mapped.writing(mapped.path(TRANSFORM)) as transform:
        write_affine(transform, placed.matrix)
    return [transform, picture]
