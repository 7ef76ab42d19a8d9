"""Trees of files laid out as the kernel shows them."""

import os

import psutil
import pytest

from PREEMACS.cli import main
from PREEMACS.execution.pool import default_memory_gb
from PREEMACS.system import cgroups, threads
from PREEMACS.system.threads import available_cores, default_threads

V2 = "30 23 0:26 {root} {mount} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = """33 32 0:30 {root} {mount}/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct
35 32 0:32 {root} {mount}/cpuset rw - cgroup cgroup rw,cpuset
36 32 0:33 {root} {mount}/memory rw - cgroup cgroup rw,memory
42 32 0:39 / {mount}/unified rw - cgroup2 cgroup2 rw
"""
V1_GROUPS = "4:memory:/job/step\n3:cpuset:/\n1:cpu,cpuacct:/job/step\n0::/\n"
V1_NO_LIMIT = 9223372036854771712


def v1(group, quota, memory):
    return {
        f"cpu,cpuacct/{group}/cpu.cfs_quota_us": quota,
        f"cpu,cpuacct/{group}/cpu.cfs_period_us": 50000,
        f"memory/{group}/memory.limit_in_bytes": memory,
    }


def v2(group, quota, memory):
    return {f"{group}/cpu.max": f"{quota} 50000", f"{group}/memory.max": memory}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Return a builder of cgroups on a machine with 64 cores."""
    monkeypatch.setattr(cgroups, "PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(threads, "HAS_ACCELERATE", False)

    def build(mounts, root, groups, files):
        (tmp_path / "mountinfo").write_text(mounts.format(root=root, mount=f"{tmp_path}/c\\040groups"))
        (tmp_path / "cgroup").write_text(groups)
        for name, content in files.items():
            (path := tmp_path / "c groups" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{content}\n")

    return build


LIMITED = {
    "v2 container": (V2, "/", "0::/\n", v2(".", 125000, 10**9)),
    "v2 parent": (V2, "/", "0::/job/step\n", v2("job", 125000, 10**9) | v2("job/step", "max", 10**10)),
    "v2 child": (V2, "/", "0::/job/step\n", v2("job", 400000, "max") | v2("job/step", 150000, 10**9)),
    "v2 high": (V2, "/", "0::/job\n", v2("job", 150000, "max") | {"job/memory.high": 10**9}),
    "v1 parent": (V1, "/", V1_GROUPS, v1("job", 125000, 10**9) | v1("job/step", -1, V1_NO_LIMIT)),
    "v1 container": (V1, "/job/step", V1_GROUPS, v1(".", 125000, 10**9)),
    "v1 in a container": (V1, "/job", V1_GROUPS, v1(".", -1, V1_NO_LIMIT) | v1("step", 125000, 10**9)),
    "v1 renamed": (V1, "/other", V1_GROUPS, v1(".", 125000, 10**9)),
}
UNLIMITED = {
    "v2": (V2, "/", "0::/job\n", v2("job", "max", "max") | v2("neighbour", 50000, 10**9)),
    "v1": (V1, "/", V1_GROUPS, v1("job/step", -1, V1_NO_LIMIT)),
    "above the machine": (V2, "/", "0::/\n", v2(".", 10**7, 10**15)),
    "not Linux": None,
}


@pytest.mark.parametrize("name", LIMITED)
def test_the_tightest_limit_counts(machine, name):
    machine(*LIMITED[name])
    assert (available_cores(), default_threads(), default_memory_gb()) == (3, 3, pytest.approx(0.9))


@pytest.mark.parametrize("name", UNLIMITED)
def test_without_a_limit_the_machine_counts(machine, name):
    if UNLIMITED[name]:
        machine(*UNLIMITED[name])
    assert (available_cores(), default_threads()) == (64, None)
    assert default_memory_gb() == pytest.approx(0.9 * psutil.virtual_memory().total / 1e9)


@pytest.mark.parametrize(("asked", "expected"), [("2", 2), ("8", 3), ("4,2", 3)])
def test_a_quota_never_raises_the_threads_that_the_environment_asks_for(
    machine, monkeypatch, asked, expected
):
    machine(*LIMITED["v2 container"])
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert default_threads() == expected


@pytest.mark.parametrize(("options", "expected"), [([], 3), (["--nprocs", "8"], 8)])
def test_a_command_follows_the_quota_unless_given_a_count(machine, monkeypatch, tmp_path, options, expected):
    machine(*LIMITED["v2 container"])
    limits = []
    monkeypatch.setattr(main, "limit_threads", limits.append)
    assert main.main(["qc", str(tmp_path / "missing"), *options]) == 2
    assert limits == [expected]
