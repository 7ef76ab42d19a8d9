"""A small simulated study as a BIDS dataset, to practise on."""

import logging
from pathlib import Path

from PREEMACS.anatomy.template import Template
from PREEMACS.errors import InputError
from PREEMACS.simulation.phantom import simulate_animal
from PREEMACS.system.files import check_writable, write_json, write_table

THINNING_MM = 0.5

log = logging.getLogger(__name__)


def write_study(folder: Path, count: int) -> None:
    """Write T1w scans of `count` animals, of which the later half have a thin patch of cortex."""
    check_writable(folder)
    if folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty: name a new folder.")
    template = Template()
    groups = {f"sub-{n + 1:02}": "thinned" if 2 * n >= count else "control" for n in range(count)}
    write_json(folder / "dataset_description.json", {"Name": "Simulated macaques", "BIDSVersion": "1.10.0"})
    write_table(
        folder / "participants.tsv", [{"participant_id": name, "group": groups[name]} for name in groups]
    )
    for seed, (name, group) in enumerate(groups.items(), 1):
        log.debug("Simulating %s", name, extra={"running": True})
        phantom = simulate_animal(template, seed, THINNING_MM if group == "thinned" else 0.0)
        phantom.t1.save(folder / name / "anat" / f"{name}_T1w.nii.gz")
