"""The limits that a container or a scheduler sets on this process, through Linux's cgroups v1 and v2."""

import re
from collections.abc import Iterator
from pathlib import Path

PROCESS = Path("/proc/self")


def cpu_quota() -> float | None:
    """Return how many cores' worth of time this process may use, or None if there is no quota."""
    quotas = (
        _numbers(folder, "cpu.max") or _numbers(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        for folder in _folders("cpu")
    )
    return min((quota / period for quota, period in filter(None, quotas)), default=None)


def memory_limit_bytes() -> int | None:
    """Return the lowest limit on memory, or None. Cgroups v1 give a huge number in place of none."""
    names = "memory.max", "memory.high", "memory.limit_in_bytes"  # above `high`, a process is stalled
    limits = (limit for folder in _folders("memory") for name in names for limit in _numbers(folder, name))
    return min(limits, default=None)


def _folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's cgroup and of those above it, whose limits bind it too."""
    for line in _text(PROCESS / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and controller not in controllers.split(","):  # v2 names none
            continue
        for root, mount in _mounts(controller if controllers else None):
            # A container mounts its own part of the tree, and may know it by another name.
            inside = Path(group).relative_to(root) if Path(group).is_relative_to(root) else Path()
            yield from (mount / folder for folder in (inside, *inside.parents))


def _mounts(v1_controller: str | None) -> Iterator[tuple[Path, Path]]:
    """Yield which cgroup is mounted, and where, for a v1 controller or else for v2."""
    for line in _text(PROCESS / "mountinfo").splitlines():
        place, _, system = (part.split(" ") for part in line.partition(" - "))
        is_v1 = system[0] == "cgroup" and v1_controller in system[-1].split(",")
        if is_v1 if v1_controller else system[0] == "cgroup2":
            yield _unescaped(place[3]), _unescaped(place[4])


def _unescaped(path: str) -> Path:
    """Decode the octal escapes that the kernel writes for spaces and backslashes."""
    return Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path))


def _numbers(folder: Path, *names: str) -> list[int]:
    """Return the numbers in the named files, or none if they hold "max" or -1, which mean no limit."""
    words = [word for name in names for word in _text(folder / name).split()]
    return list(map(int, words)) if all(word.isdigit() for word in words) else []


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8", "surrogateescape")
    except OSError:  # another system, or a controller that is not in use
        return ""
