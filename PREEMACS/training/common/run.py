"""The options that every `train` command has, and the recipe that records what it built."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from PREEMACS.system.files import check_writable, checksum, write_json
from PREEMACS.version import __version__


@dataclass(frozen=True)
class TrainingRun:
    out: Path
    work_dir: Path  # what an interrupted run resumes from
    seed: int
    nprocs: int

    def check_folders(self) -> None:
        check_writable(self.out)
        check_writable(self.work_dir)

    def recipe(self, what: str, flags: str = "", **details: Any) -> dict[str, Any]:
        """Return the version, command and seed of `preemacs train WHAT`, followed by `details`."""
        command = f"preemacs train {what} DATA --out OUT {flags}".strip() + f" --seed {self.seed}"
        return {"Version": __version__, "Command": command, "Seed": self.seed, **details}

    def write_recipe(self, what: str, flags: str = "", **details: Any) -> None:
        write_json(self.out / f"{what}_recipe.json", self.recipe(what, flags, **details))


def recipe_input(name: str, credit: str, t1_path: Path) -> dict[str, str]:
    return {"Name": name, "Credit": credit, "T1wSHA256": checksum(t1_path)}
