"""Every argument of the commands. Those of the Python functions share their help."""

import re
from argparse import ArgumentParser, BooleanOptionalAction
from pathlib import Path
from typing import Any

from PREEMACS.arguments import MEANINGS
from PREEMACS.cli.values import (
    MAX_FWHM_MM,
    MAX_PERMUTATIONS,
    gigabytes,
    natural,
    permutations,
    plugin_arguments,
    positive,
    smoothing_mm,
)
from PREEMACS.networks.architectures import ARCHITECTURES
from PREEMACS.stages.surface_engines import ENGINES
from PREEMACS.version import __version__

SWITCH, SEVERAL = {"action": "store_true"}, {"nargs": "+", "action": "extend"}
FOLDER, FILE, TABLE = ({"type": Path, "metavar": name} for name in ("DIR", "FILE", "TABLE"))
LABELS = SEVERAL | {"default": [], "metavar": "ID", "help": "The default is all."}
SPACES = SEVERAL | {"metavar": "NAME"}
OUT, DATA = ({"dest": name.lower(), "type": Path, "metavar": name} for name in ("OUT", "DATA"))
MEMORY = "The memory to use, as in 16G. The default is 90%%."
RATINGS = "A table of participant_id and rating: minimal, medium, large, 0 to 48, or the viewer's words."
SMOOTHING = f"Of smoothing along the surface, up to {MAX_FWHM_MM}. The default is 3."
PERMUTATIONS = f"Up to {MAX_PERMUTATIONS:,}. The default is 5,000."

# By spelling. Words after a colon tell apart arguments that are spelled alike, and capitals are positional.
OPTIONS: dict[str, dict[str, Any]] = {
    "--t1": SEVERAL | {"type": Path, "metavar": "PATH"},
    "--t2": SEVERAL | {"type": Path, "metavar": "PATH"},
    "--subject": {"metavar": "ID", "required": True},
    "--session": {"metavar": "ID"},
    "--out": {"type": Path, "required": True},
    "--mask": FILE,
    "--lesion-mask": FILE,
    "--sphinx": SWITCH,
    "--orientation": {"metavar": "CODE"},
    "--flip-lr": SWITCH,
    "--voxel-size": {"nargs": "+", "type": float, "metavar": "MM"},
    "--commissures": {"nargs": 6, "type": float, "metavar": "N"},
    "--engine": {"choices": ENGINES},
    "--dry-run": SWITCH | {"help": "Print FreeSurfer's commands, and run nothing."},
    "--longitudinal": {"action": BooleanOptionalAction},
    "--session-times": TABLE,
    "--ignore-gate": SWITCH,
    "--redo": SWITCH,
    "--replace": SWITCH,
    "--mask-model": FOLDER,
    "--gate-model": FOLDER,
    "--template": {"metavar": "DIR"},
    "--atlas-dir": FOLDER,
    "--atlas": SEVERAL | FILE,
    "--output-spaces": SPACES,
    "--spaces-dir": FOLDER,
    "--nprocs --n_cpus": {"type": positive, "metavar": "N"},
    "--work-dir": FOLDER,
    "--plugin": {"metavar": "NAME"},
    "--plugin-args": {"type": plugin_arguments, "metavar": "JSON"},
    "OUT": OUT,
    "OUT:demo": OUT | {"nargs": "?", "default": Path("preemacs-demo"), "help": "The default is %(default)s."},
    "--subject:stored": SEVERAL | {"metavar": "ID"},
    "--mask-model:stored": FOLDER | {"help": "Check that this model drew the masks."},
    # mask
    "SCAN": {"dest": "scan", "type": Path, "metavar": "SCAN", "help": "A T1w or T2w, in any pose."},
    "--out:mask": {"type": Path, "required": True, "metavar": "MASK", "help": "Written on the scan's grid."},
    "--mask-model:mask": FOLDER | {"help": "A folder from `preemacs train mask`. The default is our own."},
    # bids
    "BIDS_DIR": {"dest": "bids_dir", "type": Path, "metavar": "BIDS_DIR", "help": "It has the sub- folders."},
    "LEVEL": {"dest": "level", "choices": ["participant", "group"], "help": "Each animal, or all together."},
    "--participant-label --participant_label": LABELS | {"dest": "subjects"},
    "--session-label --session_label": LABELS | {"dest": "sessions"},
    "--bids-filter-file": FILE | {"dest": "filter_file", "help": 'JSON with "t1w" and "t2w" entities.'},
    "--mem --mem-mb --mem_mb": {"dest": "memory_gb", "type": gigabytes, "metavar": "SIZE", "help": MEMORY},
    "--skip-bids-validator --skip_bids_validator": SWITCH | {"help": "Accepted: no validator is run."},
    "--version": {"action": "version", "version": f"preemacs {__version__}", "help": "Print the version."},
    "--corrections": TABLE | {"dest": "corrections_table", "help": "Header corrections for each animal."},
    # group
    "--subject:group": LABELS | {"dest": "subjects"},
    "--session:group": LABELS | {"dest": "sessions"},
    "--ignore-gate:group": SWITCH | {"help": "Keep surfaces that were made against the gate."},
    "--atlas:group": SPACES | {"dest": "atlases", "help": "The atlases to test. The default is all."},
    "--participants": TABLE | {"help": "For group statistics: CSV or TSV with a participant_id column."},
    "--formula": {"metavar": "TEXT", "help": 'A linear model of the group, as in "thickness ~ group + age".'},
    "--compare": {"metavar": "ID", "help": "Test this animal, or ID_ses-X, against all the others."},
    "--site": {"metavar": "COLUMN", "help": "Adjust for these sites, and export harmonized values."},
    "--side": {"metavar": "COLUMN", "help": "Each animal's treated side, which an asymmetry starts from."},
    "--equal-variance": SWITCH | {"help": "Pool the groups' variances. By default each has its own."},
    "--fwhm": {"dest": "fwhm_mm", "type": smoothing_mm, "default": 3.0, "metavar": "MM", "help": SMOOTHING},
    "--permutations": {"type": permutations, "default": 5000, "metavar": "N", "help": PERMUTATIONS},
    "--seed": {"type": natural, "default": 0, "metavar": "N", "help": "Of the permutations."},
    "--name": {"metavar": "LABEL", "help": "Of the model's folder. The default comes from the formula."},
    "--output-spaces:group --space": SPACES | {"help": "Where to test. The default is the template's mesh."},
    # view and simulate
    "--port": {"type": natural, "default": 0, "metavar": "N", "help": "The default is any free port."},
    "--no-browser": SWITCH | {"help": "Only print the link."},
    "DIR:new": FOLDER | {"dest": "folder", "help": "A new folder, for a BIDS dataset."},
    "--animals": {"type": positive, "default": 8, "metavar": "N", "help": "The default is 8."},
    # map and fetch
    "FILE": FILE | {"dest": "files", "nargs": "+"},
    "--subject:map": SEVERAL | {"metavar": "ID", "help": "Needed if OUT has several, and FILE names none."},
    "--from": {"dest": "source_space", "metavar": "SPACE"},
    "--align": SWITCH,
    "--reference": FILE,
    "--labels": {"action": BooleanOptionalAction},
    "--period": {"type": float, "metavar": "TURN"},
    "--name:map": {"metavar": "LABEL"},
    "--output-spaces:map --to": SPACES | {"help": "Beside the animal's mesh. The default is those of OUT."},
    "DIR": FOLDER | {"dest": "folder", "nargs": "?", "help": "For --spaces-dir. The default is the cache."},
    # the 2021 scripts
    "-id": {"dest": "name", "required": True, "metavar": "ID", "help": "The animal's name."},
    "-t1_path": FOLDER | {"dest": "t1", "required": True},
    "-t2_path": FOLDER | {"dest": "t2", "help": "The folder of T2w runs, if there are any."},
    "-out_path": OUT | {"required": True},
    "-sphinx": SWITCH,
    "-mc": {"dest": "commissures", "nargs": "*", "type": float, "metavar": "N"},
    "-mcc": FILE | {"dest": "commissure_file", "help": "A file with those six."},
    "-av_FS -average_FS": SWITCH | {"help": "Accepted: runs are always averaged."},
    "-qc_LR": SWITCH | {"help": "Say where to check the side of the marker."},
    "-tmp": SWITCH | {"help": "Accepted: what M1 makes is always kept."},
    "ID": {"dest": "name", "metavar": "ID", "help": "The -id of M1."},
    "OUT:old": OUT | {"help": "The -out_path of M1."},
    # train
    "DATA": DATA | {"help": "A folder per brain, NMT v2 among them."},
    "DATA:template": DATA | {"help": "An output folder, or a folder per brain with NMT v2 among them."},
    "DATA:gate": DATA | {"nargs": "?", "help": "A folder per brain, or the output folder of rated animals."},
    "--out:train": {"type": Path, "required": True, "help": "The folder to write to."},
    "--out:gate": {"type": Path, "default": Path("preemacs-gate"), "help": "The default is %(default)s."},
    "--work-dir:train": FOLDER | {"default": Path("preemacs-training"), "help": "What a rerun resumes from."},
    "--spaces-dir:train": FOLDER | {"required": True, "help": "A clone of RheMAP-Surf."},
    "--seed:train": {"type": natural, "default": 0, "help": "The default is 0."},
    "--init": {"metavar": "MODEL", "help": "Start from `shipped` or a model. DATA may then be your scans."},
    "--architecture": {"choices": ARCHITECTURES, "help": f"The default is {ARCHITECTURES[0]}."},
    "--steps:mask": {"type": positive, "help": "For each network: by default 2400, or 200 on your scans."},
    "--minutes": {"type": positive, "help": "For each network, in place of --steps."},
    "--steps:boundaries": {"type": positive, "default": 9500, "help": "Refine the installed weights."},
    "--steps:damage": {"type": positive, "default": 10000, "help": "The default is 10000."},
    "--rounds": {"type": positive, "nargs": "+", "metavar": "STEPS", "help": "Train from random weights."},
    "--ratings": FILE | {"help": RATINGS},
    "--cases": {"type": positive, "default": 150, "help": "Degraded scans. The default is 150."},
    "--brains": {"nargs": "+", "default": [], "metavar": "NAME", "help": "Folders of DATA. By default, all."},
}


def add_options(parser: ArgumentParser, names: str) -> None:
    """Add arguments, each named by the first word of its key. Those joined by | exclude each other."""
    keys = {key.split()[0]: key for key in OPTIONS}
    for choice in names.split():
        group = parser.add_mutually_exclusive_group() if "|" in choice else parser
        for key in map(keys.__getitem__, choice.split("|")):
            flags = re.sub(r":\w+", "", key).split() if key.startswith("-") else []
            argument = group.add_argument(*flags, **OPTIONS[key])
            argument.help = argument.help or MEANINGS[argument.dest]
