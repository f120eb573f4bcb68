"""The calls of one run: from points to the rows of an outcome, and of the log."""

import collections
import json
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxeda.engine.calls.log import COUNTED, SECONDS, STARTED, TICKET, VALUE, Rows, joined_rows
from jaxeda.engine.host.failures import Failures, cause_of
from jaxeda.engine.host.ledger import Ledger
from jaxeda.engine.host.pools import Ended, Pool, ThisThread
from jaxeda.engine.job import Job

Note = Callable[[np.ndarray, np.ndarray], None]  # takes tickets, and the table of their outcome

GRACE_SECONDS = 1.0  # for the calls under way when a run is over


class _Watched(list[Ended]):
    """Each call is written as soon as it has ended."""

    def __init__(self, write: Callable[[Ended], None]) -> None:
        self._write = write

    def append(self, call: Ended) -> None:
        super().append(call)
        self._write(call)


class Caller:
    """Each point has a ticket. `note` gets all values that come in, whatever else happens."""

    def __init__(self, job: Job, pool: Pool, ledger: Ledger, has_success: bool) -> None:
        self.pool, self.ledger, self.failures = pool, ledger, Failures(job, has_success)
        self._call = job.call
        self._is_plain = self._call.is_plain
        self.is_direct = isinstance(pool, ThisThread) and not (ledger.file or self._call.vectorized)
        self._give_up_at = math.inf
        self.recent_seconds: collections.deque[float] = collections.deque(maxlen=pool.width)

    def begin(self, points: np.ndarray) -> int:
        """Queue the calls of (n, dim) points, and give the first of their n tickets."""
        first = self.ledger.tickets
        self.ledger.tickets += len(points)
        if self._call.vectorized:
            parts = np.array_split(points, min(self.pool.width, len(points)))
            firsts = np.cumsum([first, *map(len, parts)]).tolist()
            self.pool.submit(zip(firsts, parts, strict=False))
        else:
            self.pool.submit(enumerate(points, first))
        return first

    def call_at_once(
        self, points: np.ndarray, note: Callable[[slice, np.ndarray], None], until: float
    ) -> int:
        """Where `is_direct`, call the first points with no queue between, and say how many.

        That is quicker for a cheap objective. `note` gets places among the points.
        """
        pool = self.pool
        assert isinstance(pool, ThisThread)
        measured: list[Any] = []
        first, times = self.ledger.tickets, [time.time()]
        try:
            odd = pool.call_in_turn(first, points, measured, times, until)
        finally:
            if count := len(measured):
                numbers = self._stacked(measured)
                note(slice(count), numbers if self._is_plain else self._call.table_of(numbers))
                self.ledger.log.add_in_turn(first, times[: count + 1], numbers, points[:count])
                self.ledger.tickets, self.failures.has_success = first + count, True
        if odd is None:
            return count
        self.ledger.tickets += 1
        self._take([odd], lambda _, table: note(slice(count, count + 1), table))
        return count + 1

    def collect(self, note: Note, until: float) -> None:
        """Wait for calls to end, but hardly beyond `until`."""
        ended = self._new_list()
        try:
            self.pool.collect(ended, until)
            if self._give_up_at < math.inf and time.monotonic() >= self._give_up_at:
                self.pool.abandon(ended)
        finally:
            if ended:
                self._take(ended, note)

    def wind_up(self) -> None:
        """Begin no further call, and leave little time to those under way."""
        self.pool.cancel()
        self._give_up_at = min(self._give_up_at, time.monotonic() + GRACE_SECONDS)

    def abandon(self, note: Note) -> None:
        """Wait for no call."""
        ended = self._new_list()
        self.pool.abandon(ended)
        if ended:
            self._take(ended, note)
        self.pool.cancel()

    def raise_failure(self) -> None:
        """Raise the error that ends the run, if there is one."""
        if self.failures.fatal is not None:
            raise self.failures.fatal
        if self.failures.seem_hopeless:
            self.failures.require_success()

    @property
    def must_stop(self) -> bool:
        """Whether there is such an error, unless a call under way changes that."""
        return self.failures.fatal is not None or self.failures.seem_hopeless

    def _new_list(self) -> list[Ended]:
        return _Watched(self._write) if self.ledger.file else []

    def _write(self, call: Ended) -> None:
        file, (ticket, point, started, seconds, measured, extras, failure) = self.ledger.file, call
        assert file is not None
        if self._is_plain and not (extras or failure):
            file.append_plain((ticket, started, seconds, 1, measured), point)
        elif not self._is_tried_apart(call):
            file.append(self._rows_of(call))

    def _take(self, ended: list[Ended], note: Note) -> None:
        tickets, points, started, seconds, measured, extras, failures = zip(*ended, strict=True)
        self.recent_seconds += seconds
        if self._call.vectorized or any(failures) or any(extras):
            self._take_one_by_one(ended, note)
            return
        self.failures.has_success = True
        columns = tickets, started, seconds, [1] * len(ended)
        numbers = np.column_stack([np.array(columns, float).T, self._stacked(measured)])
        note(np.array(tickets), self._call.table_of(numbers[:, VALUE:]))
        self.ledger.log.add(Rows(numbers, np.array(points)))

    def _stacked(self, measured: Any) -> np.ndarray:
        return np.array(measured) if self._is_plain else np.concatenate(measured)

    def _take_one_by_one(self, ended: list[Ended], note: Note) -> None:
        parts = []
        for call in ended:
            ticket, points, *_, failure = call
            if self._is_tried_apart(call):
                self.pool.submit(enumerate(points[:, None], ticket))
                continue
            parts.append(self._rows_of(call))
            if failure:
                self.failures.add(failure.error, points)
            else:
                self.failures.has_success = True
        if parts:
            rows = joined_rows(parts)
            if len(counted := rows.numbers[rows.numbers[:, COUNTED] > 0]):
                note(counted[:, TICKET].astype(int), self._call.table_of(counted[:, VALUE:]))
            self.ledger.log.add(rows)

    def _is_tried_apart(self, call: Ended) -> bool:
        """One point must not fail the others of a vectorized call."""
        _, points, *_, failure = call
        is_several = self._call.vectorized and len(points) > 1
        return bool(failure and is_several and self.failures.skips(failure.error))

    def _rows_of(self, call: Ended) -> Rows:
        ticket, points, started, seconds, measured, extras, failure = call
        rows = np.atleast_2d(points)
        numbers = np.full((len(rows), self.ledger.log.nothing.numbers.shape[1]), np.nan)
        numbers[:, TICKET] = ticket + np.arange(len(rows))
        numbers[:, STARTED], numbers[:, SECONDS] = started, seconds / len(rows)
        numbers[:, COUNTED] = not failure or self.failures.skips(failure.error)
        if failure:
            return Rows(numbers, rows, [json.dumps({"error": cause_of(failure.error)})] * len(rows))
        numbers[:, VALUE:] = measured
        return Rows(numbers, rows, self._texts_of(extras) if extras else None)

    def _texts_of(self, extras: str) -> list[str]:
        if not self._call.vectorized:
            return [f'{{"extras": {extras}}}']
        columns = json.loads(extras)
        each = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
        return [json.dumps({"extras": own}) for own in each]
