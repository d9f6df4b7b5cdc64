"""One CPU budget, and the threads that spend it.

FFTs and compiled loops release the GIL, so plain threads run them side by side. The budget belongs
to the calling thread, and is one inside `spread`, so nested work never oversubscribes.
"""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

_local = threading.local()


@cache
def available_cpus() -> int:
    """The CPUs that this process may use: its affinity, within any cgroup quota."""
    if hasattr(os, "sched_getaffinity"):
        count = len(os.sched_getaffinity(0))
    else:
        count = os.cpu_count() or 1
    return max(1, math.ceil(min([count, *cpu_quotas()])))


def cgroup_folders(controller: str, root: Path = Path("/")) -> Iterator[Path]:
    """The control groups, of either version, that hold this process and may limit `controller`."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            inner = Path(group.lstrip("/"))
            for folder in (inner, *inner.parents):
                yield root / "sys/fs/cgroup" / controllers / folder


def cpu_quotas(root: Path = Path("/")) -> Iterator[float]:
    """Each cgroup quota on this process, in CPUs."""
    for folder in cgroup_folders("cpu", root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            try:
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
            except (OSError, ValueError):  # no such file, or "max"
                continue
            if quota > 0:
                yield quota / period


def count() -> int:
    """How many threads the caller may keep busy."""
    return getattr(_local, "count", None) or available_cpus()


@contextmanager
def limit(threads: int) -> Iterator[None]:
    """Give the calling thread a budget of `threads`."""
    before = getattr(_local, "count", None)
    _local.count = threads
    try:
        yield
    finally:
        _local.count = before


def spread(task: Callable[[int], T], tasks: int) -> list[T]:
    """`[task(0), task(1), ...]`, each thread taking a run of neighbouring tasks."""
    workers = min(count(), tasks)
    if workers <= 1:
        return [task(index) for index in range(tasks)]

    def run(worker: int) -> list[T]:
        with limit(1):
            return [
                task(i) for i in range(worker * tasks // workers, (worker + 1) * tasks // workers)
            ]

    pool = _pool(workers - 1)
    others = [pool.submit(run, worker) for worker in range(1, workers)]
    try:
        results = run(0)
    except BaseException:
        wait(others)  # they still write to the caller's buffers
        raise
    for other in others:
        results += other.result()
    return results


def spread_range(task: Callable[[int, int], T], size: int, grain: int) -> list[T]:
    """`task(start, stop)` over `range(size)`, in one piece a thread but none below `grain`."""
    pieces = max(1, min(count(), size // max(grain, 1)))
    return spread(lambda i: task(i * size // pieces, (i + 1) * size // pieces), pieces)


def _pool(size: int) -> ThreadPoolExecutor:
    """The calling thread's own helpers. Threads do not survive a fork, hence the process id."""
    if getattr(_local, "pid", None) != os.getpid() or _local.size < size:
        _local.pool = ThreadPoolExecutor(size, thread_name_prefix="usrecon")
        _local.pid, _local.size = os.getpid(), size
    return _local.pool
