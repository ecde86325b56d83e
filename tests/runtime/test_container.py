"""Limits as Linux writes them for a container, in both versions of control groups."""

import math
import sys

import pytest

from casatens.runtime import container, memory, parallel

VERSION_1 = "4:memory:/docker/a1\n2:cpu,cpuacct:/docker/a1\n"
LAYOUTS = {
    "docker": ("0::/\n", {"memory.max": "450000000\n", "cpu.max": "150000 100000\n"}),
    "a job within a limited group": (
        "0::/slurm/job/step\n",
        {
            "slurm/memory.max": "9000000000\n",
            "slurm/job/memory.max": "450000000\n",
            "slurm/job/cpu.max": "75000 50000\n",
            "slurm/job/step/memory.max": "max\n",
            "slurm/job/step/cpu.max": "max 100000\n",
            "slurm/other/memory.max": "1000\n",
        },
    ),
    "version 1, with our group mounted as the root": (
        VERSION_1,
        {
            "memory/memory.limit_in_bytes": "450000000\n",
            "cpu/cpu.cfs_quota_us": "150000\n",
            "cpu/cpu.cfs_period_us": "100000\n",
        },
    ),
    "version 1": (
        VERSION_1,
        {
            "memory/memory.limit_in_bytes": "9223372036854771712\n",
            "memory/docker/a1/memory.limit_in_bytes": "450000000\n",
            "cpu/cpu.cfs_quota_us": "-1\n",
            "cpu/cpu.cfs_period_us": "100000\n",
            "cpu/docker/a1/cpu.cfs_quota_us": "150000\n",
            "cpu/docker/a1/cpu.cfs_period_us": "100000\n",
        },
    ),
}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A machine with 64 cores. The function writes the files of its control groups."""
    monkeypatch.setattr(container, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(container, "_GROUPS", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda process: range(64), raising=False)

    def write(membership, files):
        for name, text in {"cgroup": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return write


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_limits_are_found(machine, layout):
    machine(*LAYOUTS[layout])
    assert (container.memory_limit(), container.core_limit()) == (450e6, 1.5)
    assert container.usable_cores() == 2


def test_without_control_groups_there_is_no_limit(machine):
    assert container.memory_limit() == container.core_limit() == math.inf
    assert container.usable_cores() == 64


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no control groups")
def test_no_more_workers_start_by_default_than_memory_holds(machine):
    machine("0::/\n", {"memory.max": "700000000\n"})
    assert memory.available_memory() == 700e6
    assert (parallel._pool_size(None, 100), parallel._pool_size(8, 100)) == (3, 8)


@pytest.mark.parametrize("wanted", [None, 64])
def test_windows_gets_at_most_61_workers(machine, monkeypatch, wanted):
    monkeypatch.setattr(sys, "platform", "win32")
    assert parallel._pool_size(wanted, 100) == 61
