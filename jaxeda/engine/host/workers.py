"""Calling a plain Python objective on rows of points: here, or in parallel."""

import collections
import concurrent.futures
import contextlib
import dataclasses
import multiprocessing
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from jaxeda.core.machine import core_count
from jaxeda.engine.host import remote
from jaxeda.engine.host.shipping import Bare, Sendable, packed
from jaxeda.objective.calls import Call
from jaxeda.objective.inspection.captures import Captures, captures_of
from jaxeda.objective.inspection.stale import forget_if_stale

Note = Callable[[Any, Any], None]  # takes rows and their values

_IDLE_SECONDS = 60  # for which our workers wait for the next run


class Watch(Protocol):
    """Says whether to begin further calls. It need not be asked before the time `look_at`."""

    look_at: float

    def go_on(self) -> bool: ...


class Caller:
    """Calls the objective in this thread."""

    def __init__(self, call: Call, captures: Captures) -> None:
        self.objective = call
        self.seems_random = captures.seems_random

    def call(self, points: np.ndarray, rows: np.ndarray, note: Note, watch: Watch) -> None:
        """Evaluate these rows, and `note` all values that come in, whatever else happens.

        At least one call is begun, and none once the watch says stop.
        """
        objective = self.objective
        if objective.vectorized:
            note(rows, objective(points[rows]))
            return
        values: list[Any] = []
        try:
            for point in points[rows]:
                values.append(objective(point))
                if time.monotonic() >= watch.look_at:
                    note(rows[: len(values)], np.array(values))
                    rows, values = rows[len(values) :], []
                    if not watch.go_on():
                        return
        finally:
            if values:
                note(rows[: len(values)], np.array(values))

    def _parts(self, rows: np.ndarray, workers: int) -> list[Any]:
        """What each call gets: a row or, for a vectorized objective, a worker's share of them."""
        if self.objective.vectorized:
            return np.array_split(rows, min(workers, len(rows)))
        return rows.tolist()


class _MapCaller(Caller):
    """Calls it through a function such as `multiprocessing.Pool.map`."""

    def __init__(self, call: Call, captures: Captures, map_function: Callable[..., Any]) -> None:
        super().__init__(call, captures)
        self.task, self.map = Sendable(call, captures), map_function

    def call(self, points: np.ndarray, rows: np.ndarray, note: Note, watch: Watch) -> None:
        parts = self._parts(rows, core_count())
        outcomes = self.map(self.task, [points[part] for part in parts])
        is_lazy = isinstance(outcomes, map)  # any other map has begun its calls already
        failures, count = [], 0
        for count, (part, outcome) in enumerate(zip(parts, outcomes, strict=False), start=1):  # noqa: B007
            failures += _noted(note, part, outcome)
            if is_lazy and (failures or not watch.go_on()):
                break
        else:
            if count < len(parts):
                raise ValueError(f"workers, a map function, gave {count} of {len(parts)} values")
        if failures:
            raise failures[0]


class _PoolCaller(Caller):
    """Calls it through an `Executor`, with no more calls under way than `width`."""

    def __init__(self, call: Call, captures: Captures, submit: Any, width: int | None) -> None:
        super().__init__(call, captures)
        self.submit, self.width = submit, width

    def call(self, points: np.ndarray, rows: np.ndarray, note: Note, watch: Watch) -> None:
        parts = collections.deque(self._parts(rows, self.width or core_count()))
        under_way: dict[concurrent.futures.Future[Any], Any] = {}
        failures: list[BaseException] = []

        def collect() -> None:
            for future in [future for future in under_way if future.done()]:
                part = under_way.pop(future)
                if not future.cancelled():
                    error = future.exception()
                    failures.extend([error] if error else _noted(note, part, future.result()))

        try:
            while parts or under_way:
                while parts and len(under_way) < (self.width or len(rows)):
                    part = parts.popleft()
                    under_way[self.submit(points[part])] = part
                concurrent.futures.wait(under_way, return_when="FIRST_COMPLETED")
                collect()
                if failures or not watch.go_on():
                    parts.clear()
                    _cancel(under_way)
        finally:
            _cancel(under_way)
            collect()
        if failures:
            raise failures[0]


def _cancel(futures: Any) -> None:
    for future in futures:
        future.cancel()


def _noted(note: Note, part: Any, outcome: Any) -> list[BaseException]:
    """Note a value, or else return the exception that came in its place."""
    if hasattr(outcome, "error"):
        return [outcome.error]
    note(part, outcome)
    return []


@contextlib.contextmanager
def _allowed_children() -> Iterator[None]:
    """Python forbids them to a daemon, such as a Dask worker, lest they outlive it.

    Ours end by themselves once they have been idle for a while.
    """
    process = multiprocessing.current_process()
    was_daemon = process.daemon
    if was_daemon:
        process.daemon = False
    try:
        yield
    finally:
        if was_daemon:
            process.daemon = True


@contextlib.contextmanager
def _own_pool(call: Call, captures: Captures, count: int) -> Iterator[Caller]:
    import loky

    surroundings = os.getcwd(), sys.path, dict(os.environ)
    with tempfile.TemporaryDirectory(prefix="jaxeda-") as folder, _allowed_children():
        path = Path(folder, "objective.pickle")
        path.write_bytes(pickle.dumps((*surroundings, packed(call, captures))))
        task = Bare(remote.outcome_from_file)
        pool = loky.get_reusable_executor(count, timeout=_IDLE_SECONDS)
        for _ in range(count):  # they start up while the algorithm compiles
            pool.submit(np.zeros, 0)
        try:
            yield _PoolCaller(call, captures, lambda x: pool.submit(task, str(path), x), count)
        except KeyboardInterrupt:
            pool.shutdown(wait=False, kill_workers=True)
            raise


@contextlib.contextmanager
def open_caller(call: Call, workers: Any, x64: bool) -> Iterator[Caller]:
    """A caller for the checked option `workers`."""
    captures = captures_of(call.fn, call.args, call.further_parts)
    forget_if_stale(captures)
    elsewhere = dataclasses.replace(call, x64=x64)  # a worker lacks this thread's settings
    count = core_count() if workers == -1 else workers
    if count in (None, 1):
        yield Caller(call, captures)
    elif isinstance(count, int):
        with _own_pool(elsewhere, captures, count) as caller:
            yield caller
    elif isinstance(workers, concurrent.futures.Executor):
        task = Sendable(elsewhere, captures)
        yield _PoolCaller(elsewhere, captures, lambda x: workers.submit(task, x), None)
    else:
        yield _MapCaller(elsewhere, captures, workers)
