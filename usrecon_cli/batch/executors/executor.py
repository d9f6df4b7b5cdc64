"""What every executor offers, and the one way that a task is run."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

from usrecon_cli.base import jit, threads
from usrecon_cli.base.errors import SolveError
from usrecon_cli.batch.events import Compiling, Event, Notify, explained, relaying

Task = Callable[[Notify], Any]
"""It can be pickled, and it may be run twice."""

Listen = Callable[[int, Event], None]
"""Takes the ticket of a task, and what the task said."""


class Executor(Protocol):
    """Runs at most `slots` tasks at once."""

    @property
    def slots(self) -> int: ...

    def submit(self, ticket: int, task: Task) -> None: ...

    def wait(self, listen: Listen) -> tuple[int, Any]:
        """The ticket of the next task to end, with its value or its `UsreconError`."""

    def close(self) -> None:
        """Abandon whatever still runs."""


def execute(task: Task, budget: int, notify: Notify) -> Any:
    """The value of `task` when run on `budget` threads, or its failure as a `UsreconError`."""
    watched = jit.watching(lambda text: notify(Compiling(text)))
    with relaying(notify), watched, threads.limit(budget):
        try:
            return task(notify)
        except Exception as error:
            return explained(error).with_traceback(None)  # its frames hold the solver's arrays


def lost_worker() -> SolveError:
    """The failure of a task whose workers keep dying."""
    return SolveError(
        "its worker died more than once, most likely for lack of memory",
        "use fewer --jobs, or ask for more memory",
    )
