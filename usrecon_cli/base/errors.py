"""The errors that a user can act on. Each prints as one line: file, cause, remedy."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


class UsreconError(Exception):
    """Something went wrong that the user can put right."""

    def __init__(self, cause: str, remedy: str, file: object = None) -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy
        self.file = None if file is None else str(file)

    def __str__(self) -> str:
        where = f"{self.file}: " if self.file else ""
        return " ".join(f"{where}{self.cause}; {self.remedy}".splitlines())


class InputError(UsreconError, ValueError):
    """The data or the settings were refused."""


class SolveError(UsreconError, RuntimeError):
    """The work began and could not be finished."""


@contextmanager
def blaming(file: object) -> Iterator[None]:
    """Name `file` in any error of ours that does not name a file yet."""
    try:
        yield
    except UsreconError as error:
        error.file = error.file or str(file)
        raise
