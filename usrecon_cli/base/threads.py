"""One CPU budget, and the threads that spend it.

FFTs and compiled loops release the GIL, so plain threads run them side by side. The budget belongs
to the calling thread, and is one inside `spread`, so nested work never oversubscribes.
"""

from __future__ import annotations

import math
import os
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from queue import SimpleQueue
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

    replies = [helper.start(partial(run, i + 1)) for i, helper in enumerate(_helpers(workers - 1))]
    try:
        results = run(0)
    finally:  # the others write to the caller's buffers, so even an error waits for them
        others = [reply.get() for reply in replies]
    for other in others:
        if isinstance(other, BaseException):
            raise other
        results += other
    return results


def spread_range(task: Callable[[int, int], T], size: int, grain: int) -> list[T]:
    """`task(start, stop)` over `range(size)`, in one piece a thread but none below `grain`."""
    pieces = max(1, min(count(), size // max(grain, 1)))
    return spread(lambda i: task(i * size // pieces, (i + 1) * size // pieces), pieces)


class _Helper:
    """A thread that lives as long as this object. Work changes hands thousands of times a second,
    and bare queues do that in less time than futures."""

    def __init__(self) -> None:
        self._inbox: SimpleQueue = SimpleQueue()
        threading.Thread(target=_serve, args=(self._inbox,), name="usrecon", daemon=True).start()
        weakref.finalize(self, self._inbox.put, None)

    def start(self, work: Callable[[], object]) -> SimpleQueue:
        """The queue that will get the value of `work()`, or what it raised."""
        reply: SimpleQueue = SimpleQueue()
        self._inbox.put((work, reply))
        return reply


def _serve(inbox: SimpleQueue) -> None:
    while job := inbox.get():
        try:
            job[1].put(job[0]())
        except BaseException as error:
            job[1].put(error)
        del job  # or its arrays would live until the next one


def _helpers(count: int) -> list[_Helper]:
    """The calling thread's own. Threads do not survive a fork, hence the process id."""
    if getattr(_local, "pid", None) != os.getpid():
        _local.pid, _local.helpers = os.getpid(), []
    _local.helpers += [_Helper() for _ in range(count - len(_local.helpers))]
    return _local.helpers[:count]
