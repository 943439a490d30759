"""The CPUs and memory that this process may use, within the limits of its container or its cluster job."""

import contextlib
import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

CONTROL_GROUPS, OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _limits(controller: str, *names: str) -> Iterator[list[str]]:
    """The words in these files, in this process's control group and in each one above it."""
    folders = [CONTROL_GROUPS, CONTROL_GROUPS / controller]
    with contextlib.suppress(OSError, ValueError):
        for _, controllers, path in (line.split(":", 2) for line in OWN_GROUPS.read_text().splitlines()):
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                folders += [CONTROL_GROUPS / controllers / part for part in (own, *own.parents)]
    for folder in dict.fromkeys(folders):
        with contextlib.suppress(OSError):
            yield [word for name in names for word in (folder / name).read_text().split()]


@cache
def _cpu_quota() -> float:
    quotas = [*_limits("cpu", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min((math.ceil(int(quota) / int(period)) for quota, period in quotas if quota.isdecimal()), default=math.inf)


def usable_cpus() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return max(int(min(count, _cpu_quota(), int(granted) if granted.isdecimal() else count)), 1)


@cache
def host_memory() -> int:
    """In bytes."""
    physical = 8 << 30
    with contextlib.suppress(AttributeError, ValueError, OSError):
        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limits = [*_limits("memory", "memory.max"), *_limits("memory", "memory.limit_in_bytes")]
    return min([physical, *(int(word) for words in limits for word in words if word.isdecimal())])


@cache
def keep_freed_memory() -> None:
    """Once glibc has freed a block this large, it keeps smaller ones, and a short run need not fault its pages in."""
    np.empty(16 << 20, np.uint8)
