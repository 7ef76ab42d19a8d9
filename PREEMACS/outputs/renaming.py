"""An animal's folder that was copied or renamed becomes the animal that it is named for."""

import logging

from PREEMACS.errors import InputError
from PREEMACS.outputs.aside import set_aside
from PREEMACS.outputs.draft import Draft
from PREEMACS.outputs.layout import AVERAGE, OutputPaths
from PREEMACS.outputs.record import Record, updating

log = logging.getLogger(__name__)


def adopt(animal: OutputPaths) -> None:
    """Rename the files in the animal's own folder. Its page and its FreeSurfer subject are then made anew."""
    if (earlier := Record.of(animal).name) == animal.name:
        return
    true_place = [part for part in animal.log.resolve().parent.parts if part != AVERAGE]
    if earlier in (true_place[-1], "_".join(true_place[-2:])):
        raise InputError(f"{animal.home} is a link to the folder of {earlier}: make it a copy, or remove it.")
    log.info("%s was copied or renamed from %s, and its files take its name.", animal.name, earlier)
    Draft(animal).discard()
    with updating(animal) as record:
        folders = animal.anat, animal.edits, animal.maps
        for path in [path for folder in folders for path in folder.rglob("*")]:
            # One name may start with the other, as when an animal's folder becomes a session's.
            start = max(
                (one for one in (earlier, animal.name) if path.name.startswith(f"{one}_")), default=""
            )
            new = path.with_name(animal.name + path.name.removeprefix(start))
            if start == earlier and not new.exists():
                path.rename(new)
        record.clear(key for key in record.outputs if key.endswith(".spec"))  # they list the files by name
        is_own = any(record.is_as_written(key) for key in record.outputs if key.startswith("freesurfer/"))
        earlier_copies = [animal.report] if is_own else [animal.report, animal.freesurfer]
        set_aside(earlier_copies, animal.out, "From before the renaming")
        record.name = animal.name
