"""What the host has to offer this process."""

import ctypes
import math
import os
import resource
import shutil
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_PROCESS, _CGROUPS, _CPUS = (
    Path("/proc/self"),
    Path("/sys/fs/cgroup"),
    Path("/sys/devices/system/cpu"),
)


@cache
def host_memory() -> int:
    """Bytes for all ranks on this host: its memory, or that of the container or the SLURM job."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for group in _cgroups("memory"):
        texts = _read(group / "memory.max"), _read(group / "memory.limit_in_bytes")
        limits += [int(text) for text in texts if text.isdigit()]
    per_node, per_cpu, cpus = (
        int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdigit() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    limits += [megabytes * 2**20 for megabytes in (per_node, per_cpu * cpus) if megabytes]
    return min(limits)


def held_memory() -> int:
    """The bytes that this process has now, without the libraries' code, which ranks share.

    The allocator first gives back what it has kept from earlier solves, if it can.
    """
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
    return _status("RssAnon")


_USABLE = 0.75
"""The part of such a limit that is counted on. Libraries reserve more than they touch."""


def room_in_process() -> float:
    """The bytes that `ulimit -v` and `ulimit -d` leave this process."""
    room = math.inf
    for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            room = min(room, limit - _status(used))
    return _USABLE * room


def peak_memory() -> int:
    """The most bytes that this process has held.

    Linux carries `ru_maxrss` over from the parent process, so its own figure comes first.
    """
    return _status("VmHWM") or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # macOS: bytes


def free_shared_memory() -> int:
    """Bytes. Containers often allow very few."""
    return shutil.disk_usage("/dev/shm").free if Path("/dev/shm").is_dir() else 0


def allowed_cores() -> frozenset[str]:
    """The cores on which this process may run. The threads of one core count once."""
    everywhere = range(os.cpu_count() or 1)
    threads = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else everywhere
    return frozenset(map(_core_of, threads))


@cache
def core_quota() -> float:
    """How many cores' time the container or the job may use."""
    quota = math.inf
    for group in _cgroups("cpu"):
        words = _read(group / "cpu.max").split()
        share, period = words or [_read(group / f"cpu.cfs_{n}_us") for n in ("quota", "period")]
        if share.isdigit():
            quota = min(quota, int(share) / int(period))
    return quota


@cache
def _core_of(thread: int) -> str:
    return _read(_CPUS / f"cpu{thread}/topology/thread_siblings_list") or str(thread)


def _cgroups(controller: str) -> Iterator[Path]:
    """This process's control groups of either version, and those above them."""
    for line in _read(_PROCESS / "cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(name.lstrip("/"))
            yield from (_CGROUPS / controllers / group for group in (own, *own.parents))


def _status(name: str) -> int:
    """One of Linux's figures for this process, in bytes, or 0 elsewhere."""
    words = _read(_PROCESS / "status").partition(f"{name}:")[2].split(maxsplit=1)
    return 1024 * int(words[0]) if words else 0


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""


def in_bytes(size: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB", "TiB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1024
    return f"{size:.3g} PiB"
