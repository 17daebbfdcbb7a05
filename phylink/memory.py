"""How much memory this process may take, and how it reuses it."""

import ctypes
import os
from contextlib import suppress
from pathlib import Path

_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3


def memory_limit() -> float:
    """In bytes: the least of the machine's memory and the limits of a container or a batch job. Infinite if unknown."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    limits += cgroup_limits(Path("/"))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def cgroup_limits(root: Path) -> list[int]:
    """Of this process's control groups and of all above them, in versions 1 and 2."""
    groups = {Path()}
    limits = []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups |= {Path(name.lstrip("/")), *Path(name.lstrip("/")).parents}
    for group in groups:
        for file in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
            with suppress(ValueError, OSError):
                limits.append(int((root / "sys/fs/cgroup" / file).read_text()))
    return limits


def keep_freed_memory() -> None:
    """Let glibc reuse the memory of large arrays. For our own processes and workers; elsewhere it does nothing.

    By default, and more so under Dask's settings, each batch's arrays go back to the system and are faulted in anew.
    """
    with suppress(OSError, AttributeError, TypeError):
        set_option = ctypes.CDLL(None).mallopt
        set_option(_TRIM_THRESHOLD, 2**28)
        set_option(_MMAP_THRESHOLD, 2**25)
