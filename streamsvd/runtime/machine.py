"""The cores and the memory that this process may use, on a machine or in a container."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from streamsvd.runtime.errors import SettingError

CGROUP_ROOT = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")  # lists the control groups that this process is in

MIN_CHECKED_BYTES = 2**28  # A smaller allocation is assumed to fit, without looking up the limit.


def core_count() -> int:
    """Return the number of cores that the process may run on, within a container's CPU quota."""
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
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
    """Return the CPU quota of each control group that limits the process, rounded up to cores."""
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
    """Yield the folders of the process's control groups and of their ancestors.

    Each is given in the layouts of both cgroups v2 and v1, so some of the folders do not exist.
    """
    groups = {Path()}
    with suppress(OSError):
        for line in OWN_CGROUPS.read_text().splitlines():
            group = Path(line.split(":", 2)[-1].lstrip("/"))
            groups |= {group, *group.parents}
    for group in groups:
        yield CGROUP_ROOT / group
        yield CGROUP_ROOT / controller / group


def require_memory(needed: float, purpose: str, remedy: str) -> None:
    """Raise a `SettingError` if an estimate of `needed` bytes exceeds `memory_limit`.

    `purpose` names the work, as the subject of the message. `remedy` is its last sentence.
    """
    if needed < MIN_CHECKED_BYTES:
        return
    total = memory_limit()
    if needed > total:
        raise SettingError(
            f"{purpose} needs about {needed / 1e9:,.1f} GB of memory, and this machine has "
            f"{total / 1e9:,.1f} GB. {remedy}"
        )
