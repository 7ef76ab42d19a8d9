"""The commands, and the arguments that each takes."""

from argparse import ArgumentParser, _SubParsersAction
from collections.abc import Callable

from PREEMACS.cli import commands, old_scripts, training
from PREEMACS.cli.options import add_options

EXIT_CODES = "exit codes: 0 done, 2 bad usage or input, 3 stopped by the quality gate, 1 anything else"
HEADER = "--mask-model --sphinx --orientation --flip-lr --voxel-size"
SCANS = f"--t1 --t2 --subject --session --out --mask --lesion-mask {HEADER} --commissures --replace"
STORED = "OUT --subject:stored --session --lesion-mask --mask-model:stored --mem"
STUDY = f"BIDS_DIR OUT LEVEL --participant-label --session-label --bids-filter-file {HEADER} --corrections"
STUDY += " --lesion-mask --replace --skip-bids-validator --version"
SURFACES = "--engine --dry-run --longitudinal --session-times"
RUNNING = "--nprocs --work-dir"
DEMO = f"OUT:demo --mask-model {RUNNING}"
REFERENCES = "--template --atlas-dir --atlas --output-spaces --spaces-dir"
MODULE = f"--ignore-gate --gate-model --redo {REFERENCES} {RUNNING} --plugin --plugin-args"
ANALYSIS = (
    "--participants --formula --compare --site --side --equal-variance --fwhm --permutations --seed --name"
)
GROUP_SPACES = "--atlas:group --output-spaces:group --spaces-dir"
GROUP = f"OUT --subject:group --session:group --ignore-gate:group {ANALYSIS} {GROUP_SPACES} --nprocs"
MAP = "OUT FILE --subject:map --session --from --align --reference --labels --period --name:map"
MAP += " --output-spaces:map --spaces-dir --nprocs"
MASK = "SCAN --out:mask --voxel-size --mask-model:mask --nprocs"
M1 = "-id -t1_path -t2_path -out_path -sphinx -mc|-mcc -av_FS -qc_LR -tmp --flip-lr --voxel-size --redo"
M3 = "ID OUT:old --engine --ignore-gate --redo --nprocs"
TRAINING = "--work-dir:train --seed:train --nprocs"
MASK_TRAINING = f"DATA --out:train {TRAINING} --init --architecture --steps:mask|--minutes"
BOUNDARY_TRAINING = f"DATA --out:train {TRAINING} --steps:boundaries|--rounds"
DAMAGE_TRAINING = f"DATA --out:train {TRAINING} --steps:damage"
ERROR_TRAINING = f"DATA --out:train {TRAINING}"
TEMPLATE_TRAINING = f"DATA:template --out:train {TRAINING}"
SPACE_TRAINING = f"DATA --spaces-dir:train --out:train {TRAINING}"
GATE_TRAINING = f"DATA:gate --ratings --out:gate {TRAINING} --cases --brains"

Commands = dict[str, tuple[Callable[..., None], str, str]]  # what each does, its summary and its arguments

COMMANDS: Commands = {
    "demo": (commands.demo, "simulate an animal, run everything, show the error", DEMO),
    "simulate": (commands.simulate, "write a small simulated study to practise on", "DIR:new --animals"),
    "run": (commands.run, "raw scans to surfaces and thickness", f"{SCANS} {SURFACES} {MODULE}"),
    "preprocess": (commands.preprocess, "Module 1: correction and mask, with no gate", f"{SCANS} {MODULE}"),
    "qc": (commands.qc, "Module 2: quality metrics and the gate", f"{STORED} {MODULE}"),
    "surface": (commands.surface, "Module 3: surfaces", f"{STORED} {SURFACES} {MODULE}"),
    "bids": (commands.bids, "all animals of a BIDS dataset", f"{STUDY} --mem {SURFACES} {MODULE} {ANALYSIS}"),
    "view": (commands.view, "see, rate and correct the animals in a browser", "OUT --port --no-browser"),
    "group": (commands.group, "tables, maps and statistics of all animals", GROUP),
    "map": (commands.map_data, "your volumes to the surface, and surface maps between spaces", MAP),
    "fetch": (commands.fetch, "get all meshes and atlases, for machines without a network", "DIR"),
    "mask": (commands.mask, "skull stripping alone", MASK),
    "M1": (old_scripts.m1, "the 2021 script: preprocessing", f"{M1} --replace --nprocs"),
    "BM": (old_scripts.bm, "the 2021 script: brain mask", "ID OUT:old --nprocs"),
    "M3": (old_scripts.m3, "the 2021 script: surfaces", M3),
}
TRAINED: Commands = {
    "mask": (training.train_mask, "the skull-stripping networks", MASK_TRAINING),
    "boundaries": (training.train_boundaries, "the network that finds the cortex", BOUNDARY_TRAINING),
    "damage": (training.train_damage, "the network that finds lesions and voids", DAMAGE_TRAINING),
    "template": (training.train_template, "the volume and surface templates", TEMPLATE_TRAINING),
    "spaces": (training.train_spaces, "the template's registrations to Yerkes19 and NMT", SPACE_TRAINING),
    "errors": (training.train_errors, "the calibration of the error bars", ERROR_TRAINING),
    "gate": (training.train_gate, "the quality gate, from degraded scans or your own ratings", GATE_TRAINING),
}


def build_parser() -> ArgumentParser:
    description = "Cortical surfaces and thickness from raw macaque MRI."
    parser = ArgumentParser("preemacs", description=description, epilog=EXIT_CODES)
    add_options(parser, "--version")
    _add_commands(top := parser.add_subparsers(required=True, metavar="COMMAND"), COMMANDS)
    train = top.add_parser("train", help="rebuild what the product ships")
    _add_commands(train.add_subparsers(required=True, metavar="WHAT"), TRAINED)
    return parser


def _add_commands(parent: "_SubParsersAction[ArgumentParser]", table: Commands) -> None:
    for name, (action, summary, options) in table.items():
        parser = parent.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        parser.set_defaults(action=action)
        add_options(parser, options)
