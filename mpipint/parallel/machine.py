"""What the hosts have to offer."""

import os
import resource
import shutil
from functools import cache
from pathlib import Path

_CGROUP_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


@cache
def host_memory() -> int:
    """Bytes of memory on this host, or in this container or SLURM allocation if that is less."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in map(Path, _CGROUP_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    if megabytes := int(os.environ.get("SLURM_MEM_PER_NODE", 0)):
        limits.append(megabytes * 2**20)
    return min(limits)


def free_shared_memory() -> int:
    """Bytes. Containers often allow very few."""
    return shutil.disk_usage("/dev/shm").free if Path("/dev/shm").is_dir() else 0


def cores() -> int:
    return os.cpu_count() or 1


def peak_memory() -> int:
    """The most bytes that this process has held.

    Linux carries `ru_maxrss` over from the parent process, so its own figure comes first.
    """
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # in bytes on macOS


def in_bytes(size: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB", "TiB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1024
    return f"{size:.3g} PiB"
