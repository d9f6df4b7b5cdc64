"""The one path of every input: plan, solve, measure, write."""

from __future__ import annotations

import logging
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from usrecon_cli.batch.executors.executor import Task
from usrecon_cli.batch.job import Job
from usrecon_cli.batch.publish import Published, assemble, is_current, publish, touch
from usrecon_cli.batch.tasks import measure_frame, plan_file, solve_frame, survey_file
from usrecon_cli.batch.warning_log import logged
from usrecon_cli.batch.workspace import Workspace
from usrecon_cli.formats.result_paths import Guard

log = logging.getLogger(__name__)

_SOLVE_SHARE = 0.85


@dataclass(frozen=True)
class Stage:
    """Tasks that may run side by side. The next stage begins when all have ended."""

    name: str
    tasks: Iterable[Task]
    weight: float = 0.0
    """How far each task takes the progress bar, in frames."""
    spared: float = 0.0
    """The progress that an earlier run has already made."""


Pipeline = Generator[Stage, list[Any], Published | None]


def pipeline(job: Job, workspace: Workspace, guard: Guard) -> Pipeline:
    """Yield the stages of a job, and be sent the values of their tasks.

    The caller holds the workspace. None is returned if another run has made the result meanwhile.
    """
    if not guard.force and is_current(job):
        workspace.discard()
        touch(job)
        return None
    frames = len(job.indices)
    [(plan, missing)] = yield Stage("estimating", [_task(0, plan_file, job)])
    if kept := frames - len(missing):
        log.info("going on after %d of %d frames", kept, frames)
    solves = (_task(1, solve_frame, job, plan, position) for position in missing)
    yield Stage("solving", solves, _SOLVE_SHARE, kept * _SOLVE_SHARE)

    survey = survey_file(job, plan)
    measures = (_task(2, measure_frame, job, survey, position) for position in range(frames))
    dtypes = yield Stage("measuring", measures, 1 - _SOLVE_SHARE)

    writing = partial(assemble, job, plan, survey, set(dtypes))
    [(staged, published)] = yield Stage("writing", [writing])
    publish(job, staged, guard)
    workspace.discard()
    return published


def _task(stage: int, step: Callable[..., Any], job: Job, *arguments: Any) -> Task:
    """A step whose warnings are kept for the result."""
    return partial(logged, job, stage, partial(step, job, *arguments))
