"""Turning an argument's text into its value."""

import json
import re
from argparse import ArgumentTypeError
from pathlib import Path
from typing import Any

GB_PER_UNIT = {"": 1e-3, "m": 1e-3, "g": 1.0, "t": 1e3}  # a bare number is in MB, as in other BIDS Apps


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"expected a whole number above 0, not {text!r}")
    return int(text)


def smoothing_mm(text: str) -> float:
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(mm)?", text)
    if not found:
        raise ArgumentTypeError(f"expected a length in mm, as in 2.5, not {text!r}")
    return float(found[1])


def natural(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError(f"expected a whole number from 0 up, not {text!r}")
    return int(text)


def gigabytes(text: str) -> float:
    found = re.fullmatch(r"(\d+\.?\d*) ?([mgt]?)i?b?", text.lower())
    if not found or (amount := float(found[1]) * GB_PER_UNIT[found[2]]) < 1:
        raise ArgumentTypeError(f"expected 1 GB or more, as in 16G or 16000, not {text!r}")
    return amount


def plugin_arguments(text: str) -> dict[str, Any]:
    """Read JSON, a JSON file, or one KEY=VALUE."""
    if pair := re.fullmatch(r"(\w+)=(.*)", text):
        return {pair[1]: int(pair[2]) if pair[2].isdecimal() else pair[2]}
    try:
        return dict(json.loads(text if text.lstrip().startswith("{") else Path(text).read_bytes()))
    except (OSError, TypeError, ValueError):
        example = """'{"sbatch_args": "--partition=short"}'"""
        raise ArgumentTypeError(f"expected JSON as in {example}, or a file with it, not {text!r}") from None
