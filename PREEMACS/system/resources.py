"""Where the shipped data lives."""

from pathlib import Path
from typing import Literal

PACKAGE = Path(__file__).resolve().parents[1]
SHIPPED = "shipped"  # what users type in place of their own template's or model's folder


def data_folder(name: Literal["templates", "qc", "freesurfer_patches"]) -> Path:
    """Return a data folder: beside the package in a checkout, inside it once installed from a wheel."""
    in_checkout = (PACKAGE.parent / "pyproject.toml").exists() and not (PACKAGE / "data").exists()
    return (PACKAGE.parent if in_checkout else PACKAGE / "data") / name


def is_shipped(path: Path) -> bool:
    """Return whether this is one of the product's data folders, or a file in one."""
    return bool(
        {path, path.parent} & {data_folder("templates"), data_folder("qc"), data_folder("freesurfer_patches")}
    )
