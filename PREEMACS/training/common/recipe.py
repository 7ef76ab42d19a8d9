"""The record that goes with everything we build: inputs, credit, seed and command."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from PREEMACS.io.files import checksum, write_json
from PREEMACS.version import __version__


class Source(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def credit(self) -> str: ...
    @property
    def t1_path(self) -> Path: ...


def fingerprint(settings: object) -> str:
    """Names a checkpoint, so that only the same run resumes from it."""
    return hashlib.sha256(repr(settings).encode()).hexdigest()[:12]


def write_recipe(path: Path, arguments: str, brains: Sequence[Source], seed: int) -> None:
    inputs = [
        {"Name": brain.name, "Credit": brain.credit, "T1wSHA256": checksum(brain.t1_path)} for brain in brains
    ]
    command = f"preemacs train {arguments} --seed {seed}"
    write_json(path, {"Version": __version__, "Command": command, "Seed": seed, "Inputs": inputs})
