"""Where the shipped data lives."""

from pathlib import Path
from typing import Literal

PACKAGE = Path(__file__).resolve().parents[1]
SHIPPED = "shipped"  # what users type in place of their own template's or model's folder

# How the SHA-256 of each model, template and patch of release 0.6.0 starts.
FIRST_SHIPPED = (
    *("e67a2c2396a5", "bbdf88b5d93b", "faa2d6eb17f8", "24d88201b1d4", "c66145e02515"),
    *("4a7ae3c88331", "81868d60ebed", "b7664a892df7", "1bed8d901da6"),
    *("bf391d60fed8", "dad285393786", "87f66c146ae7", "879e8cd487e7"),
)


def data_folder(name: Literal["templates", "qc", "freesurfer_patches"]) -> Path:
    """A data folder: beside the package in a checkout, inside it once installed from a wheel."""
    in_checkout = (PACKAGE.parent / "pyproject.toml").exists() and not (PACKAGE / "data").exists()
    return (PACKAGE.parent if in_checkout else PACKAGE / "data") / name


def is_shipped(path: Path) -> bool:
    """Return whether this is one of the product's data folders, or a file in one."""
    return bool(
        {path, path.parent} & {data_folder("templates"), data_folder("qc"), data_folder("freesurfer_patches")}
    )
