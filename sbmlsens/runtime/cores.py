"""The number of cores that this process can keep busy."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

_GROUPS = Path("/sys/fs/cgroup")  # where Linux keeps the limits of its control groups
_OWN_GROUPS = Path("/proc/self/cgroup")  # lists the groups that hold this process


def available_cores() -> int:
    """Return the cores to use. A container may see every core of its machine, and have the time of only a few."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *(math.ceil(quota) for quota in _quotas() if quota > 0)])


def _quotas() -> Iterator[float]:
    """Yield the limit in cores of each control group that holds this process, in version 2 or 1."""
    for folder in _folders():
        with contextlib.suppress(OSError, ValueError, ZeroDivisionError):  # "max" is no limit
            quota, period = (folder / "cpu.max").read_text().split()
            yield int(quota) / int(period)
        with contextlib.suppress(OSError, ValueError, ZeroDivisionError):
            yield int((folder / "cpu.cfs_quota_us").read_text()) / int((folder / "cpu.cfs_period_us").read_text())


def _folders() -> set[Path]:
    """A scheduler sets its limit on a parent of the process's group, and a container on the root."""
    folders = {_GROUPS, _GROUPS / "cpu"}
    with contextlib.suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = Path(path.lstrip("/"))
                folders |= {_GROUPS / controllers / part for part in (group, *group.parents)}
    return folders
