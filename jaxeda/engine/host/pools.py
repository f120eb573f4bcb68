"""Where the calls of a plain Python objective are made: in this thread, or by the user's pool."""

import abc
import collections
import concurrent.futures
import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from jaxeda.core.machine import core_count
from jaxeda.core.waits import TICK_SECONDS
from jaxeda.engine.host import remote
from jaxeda.engine.host.remote import Failure
from jaxeda.objective.calls import Call

Task = tuple[int, np.ndarray]  # a ticket, and a point or, for a vectorized objective, some
Ended = tuple[Any, ...]  # a `Task` and its `remote.Reply`, as one tuple


class Abandoned(BaseException):
    """The run has ended while this call was under way."""


def unanswered(task: Task, started: float, error: BaseException) -> Ended:
    """A call that began at this time of day, and gave no reply."""
    return *task, started, time.time() - started, None, None, Failure(error)


class Pool(abc.ABC):
    """Makes calls in the order of their tasks.

    Attributes:
        width: How many it can make at once.
        under_way: What it knows of each that has begun.
    """

    width = 1

    def __init__(self) -> None:
        self.waiting: collections.deque[Task] = collections.deque()
        self.under_way: dict[Any, tuple[Task, float]] = {}

    def __len__(self) -> int:
        return len(self.waiting) + len(self.under_way)

    def submit(self, tasks: Iterable[Task]) -> None:
        """They begin no later than in the next `collect`."""
        self.waiting += tasks

    def wait_until_ready(self) -> None:  # noqa: B027
        """Return once a call could begin."""

    def dispatch(self) -> None:  # noqa: B027
        """Begin those for which there is a free worker."""

    @abc.abstractmethod
    def collect(self, ended: list[Ended], until: float) -> None:
        """Add calls that have ended. It returns after a failure, and soon after `until`."""

    def cancel(self) -> None:
        """Drop the calls that have not begun."""
        self.waiting.clear()

    def abandon(self, ended: list[Ended]) -> None:
        """Give up all calls, and add those that were under way."""
        self.cancel()
        for call in self.under_way.values():
            ended.append(unanswered(*call, Abandoned()))
        self.under_way.clear()

    def alarm(self, seconds: float) -> contextlib.AbstractContextManager[None]:
        """A block in which a call that holds up `collect` is abandoned after so many seconds."""
        return contextlib.nullcontext()


class ThisThread(Pool):
    """One call after another."""

    def __init__(self, call: Call) -> None:
        super().__init__()
        self._call, self._is_calling = call, False

    def collect(self, ended: list[Ended], until: float) -> None:
        while self.waiting:
            ticket, points = self.waiting.popleft()
            ended.append(call := self._one(ticket, points))
            if call[-1] or time.monotonic() >= until:
                return

    def _one(self, ticket: int, points: np.ndarray) -> Ended:
        measured: list[Any] = []
        times = [time.time()]
        odd = self.call_in_turn(ticket, [points], measured, times, math.inf)
        return odd or (ticket, points, times[0], times[1] - times[0], measured[0], None, None)

    def call_in_turn(
        self, ticket: int, points: Any, measured: list[Any], times: list[float], until: float
    ) -> Ended | None:
        """Append what each call measures, and the time of day at which it ends.

        `times` begins with the present one. The first call that fails, or has extras, is the last,
        and is returned instead.
        """
        measure, clock, steady_clock = self._call.measure, time.time, time.monotonic
        try:
            self._is_calling = True
            for point in points:
                own, extras = measure(point)
                if extras:
                    self._is_calling = False
                    reply = times[-1], clock() - times[-1], own, remote.as_json(extras), None
                    return ticket + len(measured), point, *reply
                times.append(clock())
                measured.append(own)
                if steady_clock() >= until:
                    break
            self._is_calling = False
        except (Exception, SystemExit, Abandoned) as error:
            self._is_calling = False
            if (done := len(measured)) < len(points):
                return unanswered((ticket + done, points[done]), times[done], error)
        finally:
            self._is_calling = False
        return None

    def _interrupt(self, *_: Any) -> None:
        if self._is_calling:
            self._is_calling = False
            raise Abandoned

    @contextlib.contextmanager
    def alarm(self, seconds: float) -> Iterator[None]:
        """Only the main thread gets signals, and on Windows they end no wait."""
        thread = threading.current_thread()
        is_able = hasattr(signal, "pthread_kill") and thread is threading.main_thread()
        if (
            not is_able
            or seconds > threading.TIMEOUT_MAX
            or signal.getsignal(signal.SIGURG) is None
        ):
            yield
            return
        # Programs hardly use this signal, and one that comes late is ignored.
        before = signal.signal(signal.SIGURG, self._interrupt)
        timer = threading.Timer(seconds, signal.pthread_kill, (thread.ident, signal.SIGURG))
        timer.daemon = True
        try:
            timer.start()
            yield
        finally:
            timer.cancel()
            signal.signal(signal.SIGURG, before)


class Mapped(Pool):
    """Through a function such as `multiprocessing.Pool.map`, which begins all its calls at once."""

    def __init__(self, task: Callable[..., Any], map_function: Callable[..., Any]) -> None:
        super().__init__()
        self._task, self._map, self.width = task, map_function, core_count()

    def collect(self, ended: list[Ended], until: float) -> None:
        count = 1 if self._map is map else len(self.waiting)
        tasks = [self.waiting.popleft() for _ in range(count)]
        before = len(ended)
        for task, reply in zip(tasks, self._map(self._task, [x for _, x in tasks]), strict=False):
            ended.append((*task, *reply))
        if (given := len(ended) - before) < count:
            raise ValueError(f"workers, a map function, gave {given} of {count} values")


def width_of(executor: Any) -> int | None:
    """Its count of workers, if it tells."""
    counts = (getattr(executor, name, None) for name in ("_max_workers", "num_workers"))
    return next((count for count in counts if isinstance(count, int)), None)


class Executed(Pool):
    """Through an `Executor`."""

    def __init__(self, task: Callable[..., Any], executor: concurrent.futures.Executor) -> None:
        super().__init__()
        self._task, self._executor = task, executor
        self.width = width_of(executor) or core_count()
        self._room = width_of(executor) or math.inf

    def dispatch(self) -> None:
        while self.waiting and len(self.under_way) < self._room:
            future = self._executor.submit(self._task, self.waiting[0][1])
            self.under_way[future] = self.waiting.popleft(), time.time()

    def collect(self, ended: list[Ended], until: float) -> None:
        self.dispatch()
        concurrent.futures.wait(self.under_way, TICK_SECONDS, "FIRST_COMPLETED")
        self._take_done(ended)

    def _take_done(self, ended: list[Ended]) -> None:
        for future in [future for future in self.under_way if future.done()]:
            task, started = self.under_way.pop(future)
            try:
                ended.append((*task, *future.result()))
            except Exception as error:
                ended.append(unanswered(task, started, BrokenPool(error)))

    def cancel(self) -> None:
        super().cancel()
        for future in [future for future in self.under_way if future.cancel()]:
            del self.under_way[future]

    def abandon(self, ended: list[Ended]) -> None:
        """The executor is the user's, so its calls run to their end."""
        self._take_done(ended)
        super().abandon(ended)


class BrokenPool(Exception):
    """Holds an error of the user's pool itself, which no `on_error` can skip."""
