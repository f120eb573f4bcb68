"""The pool that the option `workers` stands for."""

import concurrent.futures
import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

from jaxeda.core.machine import core_count
from jaxeda.engine.host.pools import Executed, Mapped, Pool, ThisThread
from jaxeda.engine.host.processes import open_processes
from jaxeda.engine.host.shipping import Sendable, packed
from jaxeda.engine.problem_job import ProblemJob
from jaxeda.objective.inspection.captures import captures_of
from jaxeda.objective.inspection.stale import forget_if_stale


class Workers(NamedTuple):
    """A pool for one job, and whether its objective seems to draw random numbers."""

    pool: Pool
    seems_random: bool


def _require_suited(job: ProblemJob, workers: Any) -> None:
    if workers is None or isinstance(workers, int):
        return
    if job.timeout is not None:
        raise ValueError(
            "timeout ends the process of a call, which a pool of yours does not allow. Give "
            "workers as a count"
        )
    if job.asynchronous and not isinstance(workers, concurrent.futures.Executor):
        raise ValueError(
            "a map function waits for all its calls, so asynchronous=True needs workers as a count "
            "or an Executor"
        )


@contextlib.contextmanager
def open_workers(job: ProblemJob, workers: Any) -> Iterator[Workers]:
    """`workers` has been checked."""
    _require_suited(job, workers)
    call = job.call
    captures = captures_of(call.fn, call.args, call.further_parts)
    forget_if_stale(captures)
    # A worker lacks this thread's settings.
    elsewhere = dataclasses.replace(call, x64=job.precision == "float64")
    count = core_count() if workers == -1 else 1 if workers is None else workers
    with contextlib.ExitStack() as stack:
        pool: Pool
        if count == 1 and job.timeout is None:
            pool = ThisThread(call)
        elif isinstance(count, int):
            pool = stack.enter_context(
                open_processes(packed(elsewhere, captures), count, job.timeout)
            )
        elif isinstance(workers, concurrent.futures.Executor):
            pool = Executed(Sendable(elsewhere, captures), workers)
        else:
            pool = Mapped(Sendable(elsewhere, captures), workers)
        yield Workers(pool, captures.seems_random)
