"""The smaller commands: their arguments, and what they print."""

from argparse import SUPPRESS, BooleanOptionalAction
from pathlib import Path
from typing import Any

from PREEMACS.api import maps
from PREEMACS.api import tools as api
from PREEMACS.cli import parents
from PREEMACS.cli.parents import SEVERAL, Commands, add_command
from PREEMACS.cli.values import natural, positive


def add_commands(commands: Commands) -> None:
    summary = "see, rate and correct the animals in a browser"
    parser = add_command(commands, "view", summary, api.view, api.view, parents.output_folder())
    parser.add_argument("--port", type=natural, default=SUPPRESS, metavar="N")
    parser.add_argument("--no-browser", action="store_true")

    summary = "your volumes to the surface, and surface maps between spaces"
    parser = add_command(
        commands, "map", summary, map_data, maps.map_data, parents.output_folder(), parents.cores()
    )
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE")
    parser.add_argument(
        "--subject", metavar="ID", help="Needed if OUT has several, and FILE names none.", **SEVERAL
    )
    parser.add_argument("--session", metavar="ID")
    parser.add_argument("--from", dest="source_space", metavar="SPACE")
    parser.add_argument("--align", action="store_true")
    parser.add_argument("--reference", type=Path, metavar="FILE")
    parser.add_argument("--labels", action=BooleanOptionalAction)
    parser.add_argument("--period", type=float, metavar="TURN")
    parser.add_argument("--name", metavar="LABEL")
    meaning = "Beside the animal's mesh. The default is those of OUT."
    parser.add_argument("--output-spaces", "--to", metavar="NAME", help=meaning, **SEVERAL)
    parser.add_argument("--spaces-dir", type=Path, metavar="DIR")

    shared = parents.voxel_size(), parents.cores()
    parser = add_command(commands, "mask", "skull stripping alone", mask, api.strip_skull, *shared)
    parser.add_argument("scan", type=Path, metavar="SCAN")
    parser.add_argument("--out", type=Path, required=True, metavar="MASK")
    parser.add_argument("--mask-model", type=Path, metavar="DIR")

    summary = "simulate an animal, run everything, show the error"
    parser = add_command(commands, "demo", summary, demo, api.run_demo, parents.cores())
    parser.add_argument("out", type=Path, nargs="?", default=Path("preemacs-demo"), metavar="OUT")
    parser.add_argument("--mask-model", type=Path, metavar="DIR")
    parser.add_argument("--work-dir", type=Path, metavar="DIR")

    summary = "write a small simulated study to practise on"
    parser = add_command(commands, "simulate", summary, simulate, api.simulate_study)
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--animals", type=positive, default=SUPPRESS, metavar="N")

    summary = "get all meshes and atlases, for machines without a network"
    parser = add_command(commands, "fetch", summary, fetch, api.fetch)
    parser.add_argument("folder", type=Path, nargs="?", metavar="DIR")


def map_data(**options: Any) -> None:
    for path in maps.map_data(**options):
        print(path)


def mask(**options: Any) -> None:
    result = api.strip_skull(**options)
    print(f"Mask: {result.mask} ({result.volume_ml:.1f} ml)")
    print(f"Uncertainty: {result.uncertainty} (score {result.uncertainty_score:.3f})")


def demo(**options: Any) -> None:
    result, error_mm = api.run_demo(**options)
    print(f"Thickness error against the known truth: {error_mm:.3f} mm")
    print(f"Report: {result.report}")


def simulate(**options: Any) -> None:
    print(f"Dataset: {api.simulate_study(**options)}")


def fetch(folder: Path | None) -> None:
    meshes, atlases = api.fetch(folder)
    print(f"The standard meshes and M132 are in {meshes}.")
    print(f"CHARM, SARM and D99 are in {atlases}.")
    if folder:
        print(f"Pass --spaces-dir {folder} to use them.")
