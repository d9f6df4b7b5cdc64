"""Tasks in child processes.

The standard pools lose every running task when one worker is killed, cannot stop a running task,
and outlive a killed parent. Here each worker has its own pipe, so none of that follows.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any

from usrecon_cli.batch.events import Event
from usrecon_cli.batch.executors.executor import Listen, Task, execute, lost_worker

_ATTEMPTS = 2


class _Worker:
    def __init__(self, threads: int) -> None:
        # A fork inherits the imports, which cost more than a small frame does.
        context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end, threads), daemon=True)
        with _signals_held():
            self._process.start()
        far_end.close()

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


@dataclass(frozen=True)
class _Running:
    worker: _Worker
    ticket: int
    task: Task
    attempt: int


class ProcessExecutor:
    """Keeps up to `slots` workers. A task whose worker dies is tried again on a new one."""

    def __init__(self, slots: int, threads: int) -> None:
        self.slots = slots
        self._threads = threads
        self._idle: list[_Worker] = []
        self._busy: dict[Any, _Running] = {}

    def submit(self, ticket: int, task: Task) -> None:
        worker = self._idle.pop() if self._idle else _Worker(self._threads)
        self._start(_Running(worker, ticket, task, attempt=1))

    def wait(self, listen: Listen) -> tuple[int, Any]:
        while True:
            pipe = wait(list(self._busy))[0]
            running = self._busy[pipe]
            try:
                news = running.worker.pipe.recv()
            except (EOFError, OSError):
                self._busy.pop(pipe).worker.stop()
                if running.attempt == _ATTEMPTS:
                    return running.ticket, lost_worker()
                worker = _Worker(self._threads)
                self._start(_Running(worker, running.ticket, running.task, running.attempt + 1))
                continue
            if not isinstance(news, Event):
                self._idle.append(self._busy.pop(pipe).worker)
                return running.ticket, news
            listen(running.ticket, news)

    def close(self) -> None:
        for worker in [*self._idle, *(running.worker for running in self._busy.values())]:
            worker.stop()

    def _start(self, running: _Running) -> None:
        self._busy[running.worker.pipe] = running
        with suppress(OSError):  # `wait` finds a dead worker
            running.worker.pipe.send(running.task)


@contextmanager
def _signals_held() -> Iterator[None]:
    """Keep signals from a new worker until it has its own handlers."""
    _mask_signals(hold=True)
    try:
        yield
    finally:
        _mask_signals(hold=False)


def _mask_signals(hold: bool) -> None:
    if sys.platform != "win32":
        how = signal.SIG_BLOCK if hold else signal.SIG_UNBLOCK
        signal.pthread_sigmask(how, [signal.SIGINT, signal.SIGTERM])


def _serve(pipe: Connection, threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent gets Ctrl-C too, and decides
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    _mask_signals(hold=False)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(execute(pipe.recv(), threads, pipe.send))


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
