"""The commands, and the arguments that each takes."""

from argparse import ArgumentParser, _SubParsersAction
from collections.abc import Callable

from PREEMACS.cli import commands, old_scripts, training
from PREEMACS.cli.options import add_options
from PREEMACS.version import __version__

EXIT_CODES = "exit codes: 0 done, 2 bad usage or input, 3 stopped by the quality gate, 1 anything else"
HEADER = "--mask-model --sphinx --orientation --flip-lr --voxel-size"
SCANS = f"--t1 --t2 --subject --session --out --mask {HEADER} --commissures"
STORED = "OUT --subject:stored --session --mask-model:stored"
STUDY = (
    f"BIDS_DIR OUT LEVEL --participant-label --session-label --bids-filter-file --mem {HEADER} --corrections"
)
SURFACES = "--engine --dry-run --longitudinal --session-times"
RUNNING = "--nprocs --work-dir --plugin --plugin-args"
MODULE = f"--ignore-gate --gate-model --redo --template --atlas-dir --atlas {RUNNING}"
ANALYSIS = "--participants --formula --fwhm --permutations --seed --name"
GROUP = f"OUT --subject:group --session:group --ignore-gate:group {ANALYSIS} --nprocs"


def build_parser() -> ArgumentParser:
    description = "Cortical surfaces and thickness from raw macaque MRI."
    parser = ArgumentParser("preemacs", description=description, epilog=EXIT_CODES)
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    top = parser.add_subparsers(required=True, metavar="COMMAND")
    summary = "simulate an animal, run everything, show the error"
    _add(top, "demo", commands.demo, summary, "OUT:demo --mask-model --nprocs --work-dir")
    _add(top, "run", commands.run, "raw scans to surfaces and thickness", f"{SCANS} {SURFACES} {MODULE}")
    first = _add(top, "preprocess", commands.preprocess, "Module 1: correction and mask", f"{SCANS} {MODULE}")
    first.epilog = "It takes the gate's options so that all modules can share a list, but runs no gate."
    _add(top, "qc", commands.qc, "Module 2: quality metrics and the gate", f"{STORED} {MODULE}")
    _add(top, "surface", commands.surface, "Module 3: surfaces", f"{STORED} {SURFACES} {MODULE}")
    _add(
        top,
        "bids",
        commands.bids,
        "every animal of a BIDS dataset",
        f"{STUDY} {SURFACES} {MODULE} {ANALYSIS}",
    )
    _add(top, "group", commands.group, "tables, maps and statistics of all animals", GROUP)
    _add(
        top,
        "mask",
        commands.mask,
        "skull stripping alone",
        "SCAN --out:mask --voxel-size --mask-model --nprocs",
    )
    for name, action, summary, own, shared in (
        ("M1", old_scripts.m1, "preprocessing", old_scripts.m1_arguments, "--redo"),
        ("BM", old_scripts.bm, "brain mask", old_scripts.animal_arguments, ""),
        ("M3", old_scripts.m3, "surfaces", old_scripts.animal_arguments, "--engine --ignore-gate --redo"),
    ):
        own(_add(top, name, action, f"the 2021 script: {summary}", f"{shared} --nprocs"))
    _add_training(top.add_parser("train", help="rebuild what the product ships"))
    return parser


def _add_training(parser: ArgumentParser) -> None:
    kinds = parser.add_subparsers(required=True, metavar="WHAT")
    for name, action, summary, own in (
        ("mask", training.train_mask, "the skull-stripping networks", [training.common, training.mask]),
        (
            "boundaries",
            training.train_boundaries,
            "the network that finds the white and pial boundaries",
            [training.common, training.boundaries],
        ),
        ("template", training.train_template, "the volume and surface templates", [training.template]),
        ("gate", training.train_gate, "the quality gate, from degraded scans or ratings", [training.gate]),
    ):
        command = _add(kinds, name, action, summary, "--nprocs")
        for add in own:
            add(command)


def _add(
    parent: "_SubParsersAction[ArgumentParser]",
    name: str,
    action: Callable[..., None],
    summary: str,
    options: str,
) -> ArgumentParser:
    parser = parent.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    parser.set_defaults(action=action)
    add_options(parser, options)
    return parser
