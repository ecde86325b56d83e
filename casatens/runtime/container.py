"""The limits that a Linux control group, such as a container or a cluster's job, sets on us."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_limit() -> float:
    """The bytes that this process and its children may hold together; infinite if unlimited."""
    names = "memory.max", "memory.limit_in_bytes"  # in versions 2 and 1 of control groups
    limits = [size for group in _groups("memory") for size in _numbers(group, *names)]
    return min(limits, default=math.inf)


def core_limit() -> float:
    """How many cores' worth of time they may use together; infinite if unlimited."""
    names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
    shares = [_numbers(group, *names) for group in _groups("cpu")]
    return min((share[0] / share[1] for share in shares if len(share) == 2), default=math.inf)


def usable_cores() -> int:
    """How many cores this process can keep busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, core_limit()))


def _groups(resource: str) -> Iterator[Path]:
    """The folders of our group and of those that hold it. The limits of all of them apply."""
    places = {_GROUPS: PurePosixPath("/"), _GROUPS / resource: PurePosixPath("/")}
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, resources, place = line.split(":", 2)
            if not resources or resource in resources.split(","):
                places[_GROUPS / resource if resources else _GROUPS] = PurePosixPath(place)
    for root, group in places.items():
        for ancestor in (group, *group.parents):
            yield root.joinpath(*ancestor.parts[1:])


def _numbers(folder: Path, *names: str) -> list[int]:
    """The positive numbers in those files that exist. No limit is written "max" or -1."""
    words = []
    for name in names:
        with suppress(OSError):
            words += (folder / name).read_text().split()
    return [int(word) for word in words if word.isdecimal() and int(word)]
