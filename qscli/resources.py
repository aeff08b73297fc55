"""The cores and memory that this process may use, within a batch job's or container's limits."""

import ctypes
import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil


def available_cores(root: Path = Path("/")) -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    for folder in _control_groups(root, "cpu"):
        quota = _words(folder, "cpu.max") or _words(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(quota) == 2 and quota[0].isdigit():
            cores = min(cores, math.ceil(int(quota[0]) / int(quota[1])))
    return cores


def installed_memory(root: Path = Path("/")) -> int:
    return min([psutil.virtual_memory().total, *(limit for limit, _ in _memory_limits(root))])


def available_memory(root: Path = Path("/")) -> int:
    """Bytes beyond what is already in use."""
    left = [limit - used for limit, used in _memory_limits(root)]
    return max(min([psutil.virtual_memory().available, *left]), 0)


def _memory_limits(root: Path) -> Iterator[tuple[int, int]]:
    """Each with the bytes that count against it. Cached files give way, and so do not."""
    for folder in _control_groups(root, "memory"):
        limit = _words(folder, "memory.max") or _words(folder, "memory.limit_in_bytes")
        if limit and limit[0].isdigit():
            used = _words(folder, "memory.current") or _words(folder, "memory.usage_in_bytes")
            words = _words(folder, "memory.stat")
            usage = dict(zip(words[::2], words[1::2], strict=False))
            cache = sum(
                int(usage.get(f"total_{name}", usage.get(name, 0)))
                for name in ("inactive_file", "active_file")
            )
            yield int(limit[0]), sum(map(int, used)) - cache


def release_memory() -> None:
    """Hands freed memory back to the system. glibc would keep a chain's for its thread."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """This process's group and its ancestors, in cgroups of version 1 or 2."""
    for line in _words(root, "proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                yield root / "sys/fs/cgroup" / controllers / folder


def _words(folder: Path, *names: str) -> list[str]:
    try:
        return [word for name in names for word in (folder / name).read_text().split()]
    except OSError:
        return []
