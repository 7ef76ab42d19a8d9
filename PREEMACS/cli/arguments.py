"""The command line's grammar."""

from argparse import ArgumentParser, BooleanOptionalAction, _SubParsersAction
from collections.abc import Callable
from pathlib import Path

from PREEMACS.cli import commands, group_arguments, old_scripts, training
from PREEMACS.cli.values import gigabytes, plugin_arguments, positive
from PREEMACS.engine.execution import SCHEDULERS
from PREEMACS.version import __version__
from PREEMACS.workflow.surface_engines import ENGINES

EXIT_CODES = "exit codes: 0 done, 2 bad usage or input, 3 stopped by the quality gate, 1 anything else"
Options = Callable[[ArgumentParser], None]


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        "preemacs", description="Cortical surfaces and thickness from raw macaque MRI.", epilog=EXIT_CODES
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    top = parser.add_subparsers(required=True, metavar="COMMAND")
    _add(top, "demo", commands.demo, "simulate an animal, run everything, show the error", _demo, _running)
    module = _gate, _gate_model, _redo, _references, _running, _cluster
    surfaces = _engine, _dry_run, _sessions
    _add(top, "run", commands.run, "raw scans to surfaces and thickness", _scans, *surfaces, *module)
    _add(
        top, "preprocess", commands.preprocess, "Module 1: correction and mask", _scans, *module, _no_gate_yet
    )
    _add(top, "qc", commands.qc, "Module 2: quality metrics and the gate", _animals, *module)
    _add(top, "surface", commands.surface, "Module 3: surfaces", _animals, *surfaces, *module)
    _add(
        top,
        "bids",
        commands.bids,
        "every animal of a BIDS dataset",
        _study,
        *surfaces,
        *module,
        group_arguments.analysis,
    )
    _add(
        top,
        "group",
        commands.group,
        "tables, maps and statistics of all animals",
        group_arguments.animals,
        group_arguments.analysis,
        _cores,
    )
    _add(top, "mask", commands.mask, "skull stripping alone", _one_scan, _voxel_size, _mask_model, _cores)
    _add(top, "M1", old_scripts.m1, "the 2021 script: preprocessing", old_scripts.m1_arguments, _cores)
    _add(top, "BM", old_scripts.bm, "the 2021 script: brain mask", old_scripts.animal_arguments, _cores)
    _add(
        top,
        "M3",
        old_scripts.m3,
        "the 2021 script: surfaces",
        old_scripts.animal_arguments,
        _engine,
        _gate,
        _cores,
    )
    train = top.add_parser("train", help="rebuild what the product ships").add_subparsers(
        required=True, metavar="WHAT"
    )
    common = training.common, _cores
    _add(train, "mask", training.train_mask, "the skull-stripping networks", *common, training.mask)
    summary = "the network that finds the white and pial boundaries"
    _add(train, "boundaries", training.train_boundaries, summary, *common, training.boundaries)
    _add(
        train,
        "template",
        training.train_template,
        "the volume and surface templates",
        training.template,
        _cores,
    )
    summary = "the quality gate, from degraded scans or your own ratings"
    _add(train, "gate", training.train_gate, summary, training.gate, _cores)
    return parser


def _add(
    parent: "_SubParsersAction[ArgumentParser]",
    name: str,
    action: Callable[..., None],
    summary: str,
    *groups: Options,
) -> None:
    parser = parent.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    parser.set_defaults(action=action)
    for add_options in groups:
        add_options(parser)


def _demo(parser: ArgumentParser) -> None:
    parser.add_argument(
        "out", nargs="?", type=Path, default=Path("preemacs-demo"), metavar="OUT", help="default: %(default)s"
    )
    _mask_model(parser)


def _scans(parser: ArgumentParser) -> None:
    for flag, name in (("--t1", "T1w"), ("--t2", "optional T2w")):
        text = f"{name} files, or folders of runs"
        parser.add_argument(
            flag, nargs="+", action="extend", type=Path, required=flag == "--t1", metavar="PATH", help=text
        )
    parser.add_argument(
        "--subject", required=True, metavar="ID", help="letters and digits, with or without sub-"
    )
    parser.add_argument("--session", metavar="ID", help="for an animal scanned more than once")
    parser.add_argument("--out", required=True, type=Path, help="the output folder, which animals can share")
    parser.add_argument("--mask", type=Path, help="your own brain mask of the first T1w run")
    _mask_model(parser)
    _header_corrections(parser)
    parser.add_argument(
        "--commissures",
        nargs=6,
        type=float,
        metavar="N",
        help="crop around the anterior and posterior commissure, given as voxel indices of the first T1w run",
    )


def _header_corrections(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--sphinx", action="store_true", help="the animal lay in the sphinx pose (default: search)"
    )
    parser.add_argument(
        "--orientation", metavar="CODE", help="where the first T1w run's axes point in the animal, as in LSP"
    )
    parser.add_argument("--flip-lr", action="store_true", help="left and right are swapped in the headers")
    _voxel_size(parser)


def _voxel_size(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--voxel-size", nargs="+", type=float, metavar="MM", help="one or three, where the header's is false"
    )


def _study(parser: ArgumentParser) -> None:
    parser.add_argument("bids_dir", type=Path, metavar="BIDS_DIR", help="the folder with the sub- folders")
    parser.add_argument("out", type=Path, metavar="OUT", help="the output folder")
    parser.add_argument("level", choices=["participant", "group"])
    for name, dest in (("participant", "subjects"), ("session", "sessions")):
        flags = f"--{name}-label", f"--{name}_label"
        parser.add_argument(
            *flags, dest=dest, nargs="+", action="extend", default=[], metavar="ID", help="default: all"
        )
    parser.add_argument(
        "--bids-filter-file",
        dest="filter_file",
        type=Path,
        metavar="FILE",
        help='JSON with "t1w" and "t2w" entities',
    )
    parser.add_argument(
        "--mem",
        "--mem-mb",
        "--mem_mb",
        dest="memory_gb",
        type=gigabytes,
        metavar="SIZE",
        help="as in 16G (default: 90%%)",
    )
    _mask_model(parser)
    _header_corrections(parser)
    parser.add_argument(
        "--corrections",
        dest="corrections_table",
        type=Path,
        metavar="TABLE",
        help="a table of header corrections for each animal",
    )


def _cluster(parser: ArgumentParser) -> None:
    parser.add_argument("--plugin", metavar="NAME", help=f"submit each stage to {', '.join(SCHEDULERS)}")
    parser.add_argument("--plugin-args", type=plugin_arguments, metavar="JSON", help="for that nipype plugin")


def _mask_model(parser: ArgumentParser) -> None:
    parser.add_argument("--mask-model", type=Path, metavar="DIR", help="from `preemacs train mask`")


def _animals(parser: ArgumentParser) -> None:
    parser.add_argument("out", type=Path, metavar="OUT", help="the output folder of `preemacs preprocess`")
    parser.add_argument("--subject", nargs="+", action="extend", metavar="ID", help="default: all")
    parser.add_argument("--session", metavar="ID", help="default: all")
    parser.add_argument("--mask-model", type=Path, metavar="DIR", help="check that it drew the masks")


def _references(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("template and atlases", "OUT keeps them for all its animals.")
    group.add_argument("--template", metavar="DIR", help="from `preemacs train template`, or `shipped`")
    group.add_argument(
        "--atlas-dir", type=Path, metavar="DIR", help="AFNI's NMT v2 release (default: TemplateFlow)"
    )
    group.add_argument(
        "--atlas",
        nargs="+",
        action="extend",
        type=Path,
        metavar="FILE",
        help="your own label volumes in NMT v2 space",
    )


def _sessions(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--longitudinal",
        action=BooleanOptionalAction,
        help="start a subject's sessions from their average, and measure change. Later commands keep to it.",
    )
    parser.add_argument(
        "--session-times",
        type=Path,
        metavar="TABLE",
        help="the date or age of each session, for rates per year",
    )


def _one_scan(parser: ArgumentParser) -> None:
    parser.add_argument(
        "scan", type=Path, metavar="SCAN", help="a T1w or T2w in any pose, with or without skull"
    )
    parser.add_argument(
        "--out", required=True, type=Path, metavar="MASK", help="written on the scan's own grid"
    )


def _engine(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--engine", choices=ENGINES, help="what makes the surfaces (default: as before, or else native)"
    )


def _dry_run(parser: ArgumentParser) -> None:
    parser.add_argument("--dry-run", action="store_true", help="print FreeSurfer's commands, and run nothing")


def _gate(parser: ArgumentParser) -> None:
    parser.add_argument("--ignore-gate", action="store_true", help="go on when the gate expects large errors")


def _redo(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--redo", action="store_true", help="remake an earlier release's results by today's methods"
    )


def _gate_model(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--gate-model", type=Path, metavar="DIR", help="from `preemacs train gate`, or `shipped`"
    )


def _no_gate_yet(parser: ArgumentParser) -> None:
    parser.epilog = "It takes the gate's options so that all modules can share a list, but runs no gate."


def _cores(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--nprocs", "--n_cpus", type=positive, metavar="N", help="cores to use (default: all)"
    )


def _running(parser: ArgumentParser) -> None:
    _cores(parser)
    parser.add_argument(
        "--work-dir", type=Path, metavar="DIR", help="for scratch files (default: the temporary folder)"
    )
