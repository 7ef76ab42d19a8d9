"""Every argument of the commands but `train` and M1. Those of the Python functions share their help."""

from argparse import ArgumentParser, BooleanOptionalAction
from pathlib import Path
from typing import Any

from PREEMACS.arguments import MEANINGS
from PREEMACS.cli.values import gigabytes, millimetres, natural, plugin_arguments, positive
from PREEMACS.workflow.surface_engines import ENGINES

SWITCH, SEVERAL = {"action": "store_true"}, {"nargs": "+", "action": "extend"}
FOLDER, FILE, TABLE = ({"type": Path, "metavar": name} for name in ("DIR", "FILE", "TABLE"))
LABELS = SEVERAL | {"default": [], "metavar": "ID", "help": "The default is all."}
OUT = {"dest": "out", "type": Path, "metavar": "OUT"}

# By spelling. Words after a colon tell apart arguments that are spelled alike, and capitals are positional.
OPTIONS: dict[str, dict[str, Any]] = {
    "--t1": SEVERAL | {"type": Path, "metavar": "PATH", "required": True},
    "--t2": SEVERAL | {"type": Path, "metavar": "PATH"},
    "--subject": {"metavar": "ID", "required": True},
    "--session": {"metavar": "ID"},
    "--out": {"type": Path, "required": True},
    "--mask": FILE,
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
    "--mask-model": FOLDER,
    "--gate-model": FOLDER,
    "--template": {"metavar": "DIR"},
    "--atlas-dir": FOLDER,
    "--atlas": SEVERAL | FILE,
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
    # bids
    "BIDS_DIR": {"dest": "bids_dir", "type": Path, "metavar": "BIDS_DIR", "help": "It has the sub- folders."},
    "LEVEL": {"dest": "level", "choices": ["participant", "group"], "help": "Each animal, or all together."},
    "--participant-label --participant_label": LABELS | {"dest": "subjects"},
    "--session-label --session_label": LABELS | {"dest": "sessions"},
    "--bids-filter-file": FILE | {"dest": "filter_file", "help": 'JSON with "t1w" and "t2w" entities.'},
    "--mem --mem-mb --mem_mb": {
        "dest": "memory_gb",
        "type": gigabytes,
        "metavar": "SIZE",
        "help": "The memory to use, as in 16G. The default is 90%%.",
    },
    "--corrections": TABLE | {"dest": "corrections_table", "help": "Header corrections for each animal."},
    # group
    "--subject:group": LABELS | {"dest": "subjects"},
    "--session:group": LABELS | {"dest": "sessions"},
    "--ignore-gate:group": SWITCH | {"help": "Keep surfaces that were made against the gate."},
    "--participants": TABLE | {"help": "For group statistics: CSV or TSV with a participant_id column."},
    "--formula": {"metavar": "TEXT", "help": 'A linear model of the group, as in "thickness ~ group + age".'},
    "--fwhm": {
        "dest": "fwhm_mm",
        "type": millimetres,
        "default": 3.0,
        "metavar": "MM",
        "help": "Of smoothing along the surface. The default is 3.",
    },
    "--permutations": {"type": positive, "default": 5000, "metavar": "N", "help": "The default is 5000."},
    "--seed": {"type": natural, "default": 0, "metavar": "N", "help": "Of the permutations."},
    "--name": {"metavar": "LABEL", "help": "Of the model's folder. The default comes from the formula."},
}


def add_options(parser: ArgumentParser, names: str) -> None:
    """Add arguments, each named by the first word of its key in OPTIONS."""
    keys = {key.split()[0]: key for key in OPTIONS}
    for key in map(keys.__getitem__, names.split()):
        flags = key.partition(":")[0].split() if key.startswith("-") else []
        argument = parser.add_argument(*flags, **OPTIONS[key])
        argument.help = argument.help or MEANINGS[argument.dest]
