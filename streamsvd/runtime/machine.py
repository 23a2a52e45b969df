"""The cores and the memory that this process may use, on a machine or in a container."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from streamsvd.runtime.errors import SettingError

CGROUP_ROOT = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")


def core_count() -> int:
    """Return the number of cores that the process may run on, within a container's CPU quota."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return min([cores, *_cpu_quotas()])


def memory_limit() -> int:
    """Return the machine's memory in bytes, or its container's if that is less."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for folder in _cgroup_folders("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((folder / name).read_text()))
    return int(min(limits))


@cache
def _cpu_quotas() -> list[int]:
    """Return each quota on the process, rounded up to whole cores."""
    quotas = []
    for folder in _cgroup_folders("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            # With no quota, version 2 of cgroups writes "max", and version 1 writes -1.
            with suppress(OSError, ValueError):
                fields = " ".join((folder / name).read_text() for name in names).split()
                quota, period = map(int, fields)
                if quota > 0:
                    quotas.append(math.ceil(quota / period))
    return quotas


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield the folders of the process's control groups and their parents, in both layouts."""
    groups = {Path()}
    with suppress(OSError):
        for line in OWN_CGROUPS.read_text().splitlines():
            group = Path(line.split(":", 2)[-1].lstrip("/"))
            groups |= {group, *group.parents}
    for group in groups:
        yield CGROUP_ROOT / group
        yield CGROUP_ROOT / controller / group


def require_memory(needed: float, purpose: str, remedy: str) -> None:
    """Refuse work whose estimated bytes exceed the machine's memory."""
    if needed < 2**28:
        return
    total = memory_limit()
    if needed > total:
        raise SettingError(
            f"{purpose} needs about {needed / 1e9:,.1f} GB of memory, and this machine has "
            f"{total / 1e9:,.1f} GB. {remedy}"
        )
