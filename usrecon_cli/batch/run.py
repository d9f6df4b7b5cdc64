"""A batch from end to end: check every input, then restore those that need it."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from usrecon_cli.base.errors import UsreconError
from usrecon_cli.batch.budget import Budget, split_budget
from usrecon_cli.batch.driver import Driver, Observer
from usrecon_cli.batch.events import Message, explained, relaying
from usrecon_cli.batch.executors.executor import Executor
from usrecon_cli.batch.executors.inline import InlineExecutor
from usrecon_cli.batch.inputs import Input
from usrecon_cli.batch.job import Job
from usrecon_cli.batch.precheck import precheck
from usrecon_cli.batch.publish import touch
from usrecon_cli.batch.workspace import Workspace
from usrecon_cli.config.schema.common import MethodSettings
from usrecon_cli.formats.result_paths import Guard


@dataclass(frozen=True)
class Resources:
    """Where the user asked for the work to run. None leaves the choice open."""

    jobs: int | None = None
    threads: int | None = None
    scheduler: str | None = None


@dataclass
class Batch:
    """The inputs of one command, on their way to results."""

    command: str
    settings: MethodSettings
    guard: Guard
    resources: Resources
    observer: Observer
    jobs: list[Job] = field(default_factory=list)

    @property
    def due(self) -> list[Job]:
        """The jobs whose results are missing or out of date."""
        return [job for job in self.jobs if not job.current]

    def check(self, inputs: Sequence[Input]) -> None:
        """Turn inputs into jobs, and tell the observer of those that are refused."""
        for item in inputs:
            self._check(item)

    def _check(self, item: Input) -> None:
        warnings: dict[str, None] = {}

        def listen(message: Message) -> None:
            self.observer.say(item.name, message)
            if message.level >= logging.WARNING:
                warnings[message.text] = None

        with relaying(listen):
            try:
                job = precheck(self.command, item, self.settings, self.guard)
                self.jobs.append(replace(job, warnings=tuple(warnings)))
            except Exception as error:
                self.observer.end(item.name, item.paths, explained(error))

    def budget(self) -> Budget:
        """How this machine's CPUs would be split."""
        return split_budget(self.due, self.resources.jobs, self.resources.threads)

    def run(self) -> None:
        """Touch the current results, and make the others."""
        for job in self.jobs:
            if job.current:
                self.observer.end(job.name, job.paths, _refresh(job))
        if due := self.due:
            executor = self._executor()
            self.observer.expect(sum(len(job.indices) for job in due))
            Driver(executor, self.observer, self.guard).run(due)

    def _executor(self) -> Executor:
        if scheduler := self.resources.scheduler:
            from usrecon_cli.batch.executors.cluster import DaskExecutor

            return DaskExecutor(scheduler, self.resources.threads or 1, self.resources.jobs)
        budget = self.budget()
        if budget.jobs == 1:
            return InlineExecutor(budget.threads)
        from usrecon_cli.batch.executors.processes import ProcessExecutor

        return ProcessExecutor(budget.jobs, budget.threads)


def _refresh(job: Job) -> UsreconError | None:
    """Touch a current result, and clear up after a run that was killed just as it finished."""
    workspace = Workspace(job)
    try:
        if workspace.folder.exists() and workspace.acquire():
            workspace.discard()
        touch(job)
    except OSError as error:
        return explained(error)
    finally:
        workspace.release()
    return None
