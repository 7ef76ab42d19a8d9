"""Redoing an animal's surfaces in a process of its own, which takes the locks as any run does."""

import subprocess
import sys
import threading
from itertools import product
from typing import Any

from PREEMACS.outputs.layout import SIDES, OutputPaths
from PREEMACS.outputs.state import Status, state, verdict
from PREEMACS.system.files import read_table
from PREEMACS.viewer.shown import Shown


class Redo:
    """It keeps the surfaces and the lobes' thickness from before, to be shown beside the new ones."""

    def __init__(self, before: Shown, last: "Redo | None") -> None:
        self.animal = animal = before.animal
        is_whole = state(animal).status is not Status.DAMAGED
        names = product(("white", "pial"), SIDES) if is_whole and before.halves else ()
        self.surfaces: dict[tuple[str, str], bytes] = {name: before.surface(*name) for name in names}
        self._thickness_mm: dict[str, float] = _lobe_thickness_mm(animal) if is_whole else {}
        if last and not self.surfaces:  # that one was stopped, and the old surfaces were set aside
            self.surfaces, self._thickness_mm = last.surfaces, last._thickness_mm
        self._lines: list[str] = []
        words = ["surface", str(animal.out), f"--subject={animal.entities[0]}"]
        words += [f"--session={entity}" for entity in animal.entities[1:]]
        words += ["--ignore-gate"] * (verdict(animal) == "large")  # as the button then says
        command = [sys.executable, "-P", "-m", "PREEMACS", *words]
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            errors="replace",
        )
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    @property
    def is_running(self) -> bool:
        return self._listener.is_alive()

    def described(self) -> dict[str, Any]:
        is_running = self.is_running
        after = {} if is_running or not self._thickness_mm else _lobe_thickness_mm(self.animal)
        changes = [
            (lobe, f"{mm:.3f}", f"{after[lobe]:.3f}")
            for lobe, mm in self._thickness_mm.items()
            if lobe in after
        ]
        ending = {
            "hasFailed": bool(self._process.returncode),
            "changes": changes,
            "hasBefore": bool(self.surfaces),
        }
        return {"isRunning": is_running, "lines": list(self._lines)} | ending

    def stop(self) -> None:
        self._process.terminate()
        self._listener.join()

    def _listen(self) -> None:
        with self._process as process:
            for line in process.stderr or ():
                self._lines.append(line.rstrip())


def _lobe_thickness_mm(animal: OutputPaths) -> dict[str, float]:
    rows = read_table(animal.path("lobe_table")) if animal.path("lobe_table").exists() else []
    return {
        f"{row['name']} {row['hemisphere']}": float(row["thickness_mean_mm"])
        for row in rows
        if row["thickness_mean_mm"] != "n/a"
    }
