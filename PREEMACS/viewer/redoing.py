"""Redoing an animal's surfaces in a process of its own, which takes the locks as any run does."""

import subprocess
import sys
import threading
from itertools import product
from typing import Any

from PREEMACS.errors import InputError
from PREEMACS.outputs.layout import SIDES, OutputPaths
from PREEMACS.outputs.state import Status, state, verdict
from PREEMACS.system.files import read_table
from PREEMACS.viewer.shown import Shown


class Redo:
    """One run of `preemacs surface`. It keeps the earlier surfaces, to show them beside the new ones."""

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
        if verdict(animal) == "large":  # the button then says that it ignores the gate
            words.append("--ignore-gate")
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
        return {
            "isRunning": is_running,
            "lines": list(self._lines),
            "hasFailed": bool(self._process.returncode),
            "changes": changes,
            "hasBefore": bool(self.surfaces),
        }

    def stop(self) -> None:
        self._process.terminate()
        self._listener.join()

    def _listen(self) -> None:
        with self._process as process:
            for line in process.stderr or ():
                self._lines.append(line.rstrip())


class Redos:
    """The latest redo of each animal. Only one runs at a time."""

    def __init__(self) -> None:
        self.by_name: dict[str, Redo] = {}
        self._starting = threading.Lock()

    def start(self, before: Shown) -> Redo:
        name = before.animal.name
        with self._starting:
            if busy := [other for other, redo in self.by_name.items() if redo.is_running]:
                raise InputError(f"The surfaces of {busy[0]} are being redone: wait for that to end.")
            self.by_name[name] = Redo(before, self.by_name.get(name))
            return self.by_name[name]

    def stop(self) -> None:
        for redo in self.by_name.values():
            redo.stop()


def _lobe_thickness_mm(animal: OutputPaths) -> dict[str, float]:
    rows = read_table(animal.path("lobe_table")) if animal.path("lobe_table").exists() else []
    return {
        f"{row['name']} {row['hemisphere']}": float(row["thickness_mean_mm"])
        for row in rows
        if row["thickness_mean_mm"] != "n/a"
    }
