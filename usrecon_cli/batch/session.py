"""What a worker keeps between the frames of one file: the open input and the operators."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from usrecon_cli.base.errors import SolveError
from usrecon_cli.batch.events import relaying
from usrecon_cli.batch.job import Job, stamp_of
from usrecon_cli.batch.opening import open_input
from usrecon_cli.methods.contract import Plan, Restorer

_idle: list[Session] = []
_lock = threading.Lock()


class Session:
    """An open input, used by one task at a time."""

    def __init__(self, job: Job) -> None:
        self.key = _key(job)
        self._job = job
        self._stack = ExitStack()
        self._restorer: Restorer | None = None
        with relaying(lambda message: None):  # the pre-check has said how the file is read
            self.data = self._stack.enter_context(open_input(job.command, job.source, job.settings))

    def restorer(self, plan: Plan) -> Restorer:
        if self._restorer is None:
            self._restorer = plan.restorer()
        return self._restorer

    def check_unchanged(self) -> None:
        """Call this after reading, so that nothing is kept from data with another fingerprint."""
        if stamp_of(self._job.source.path) != self._job.stamp:
            raise SolveError("it changed during the run", "run it again once the file is at rest")

    def close(self) -> None:
        self._restorer = None
        self._stack.close()


@contextmanager
def session(job: Job) -> Iterator[Session]:
    """Borrow the idle session of `job`, or open one in place of the oldest other."""
    with _lock:
        fitting = [idle for idle in _idle if idle.key == _key(job)]
        if spare := next(iter(fitting or _idle), None):
            _idle.remove(spare)
    if spare and not fitting:
        spare.close()
    borrowed = fitting[0] if fitting else Session(job)
    try:
        yield borrowed
    except BaseException:
        borrowed.close()
        raise
    with _lock:
        _idle.append(borrowed)


def close_sessions() -> None:
    """Give back the files and the memory of every idle session."""
    with _lock:
        while _idle:
            _idle.pop().close()


def _key(job: Job) -> tuple[object, ...]:
    return job.source, job.stamp, job.fingerprint
