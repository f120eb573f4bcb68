"""The calls of one run: from points to the rows of an outcome, and of the log."""

import collections
import json
import math
import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxeda.engine.calls.log import COUNTED, SECONDS, STARTED, TICKET, VALUE, Rows, joined_rows
from jaxeda.engine.host.failures import Failures, cause_of
from jaxeda.engine.host.ledger import Ledger
from jaxeda.engine.host.pools import Ended, Pool
from jaxeda.engine.job import Job

Note = Callable[[np.ndarray, np.ndarray], None]  # takes tickets, and the table of their outcome

GRACE_SECONDS = 1.0  # for the calls under way when a run is over


class Caller:
    """Each point has a ticket. `note` gets all values that come in, whatever else happens."""

    def __init__(self, job: Job, pool: Pool, ledger: Ledger, has_success: bool) -> None:
        self.pool, self.ledger, self.failures = pool, ledger, Failures(job, has_success)
        self._call = job.call
        self._is_plain = not (self._call.constraints or self._call.vectorized)
        self._give_up_at = math.inf
        self._seconds: collections.deque[float] = collections.deque(maxlen=pool.width)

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

    def collect(self, note: Note, until: float) -> None:
        """Wait for calls to end, but hardly beyond `until`."""
        ended: list[Ended] = []
        try:
            self.pool.collect(ended, -math.inf if self.ledger.file else until)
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
        ended: list[Ended] = []
        self.pool.abandon(ended)
        if ended:
            self._take(ended, note)
        self.pool.cancel()

    @property
    def recent_seconds(self) -> float:
        """The mean time of the calls that have ended last, or 0."""
        return statistics.fmean(self._seconds) if self._seconds else 0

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

    def _take(self, ended: list[Ended], note: Note) -> None:
        tickets, points, started, seconds, values, extras, failures = zip(*ended, strict=True)
        self._seconds += seconds
        if self._is_plain and not (any(failures) or any(extras)):
            numbers = np.array([tickets, started, seconds, [1] * len(ended), values], float).T
            self.failures.has_success = True
            note(np.array(tickets), numbers[:, VALUE])
            self.ledger.add(Rows(numbers, np.array(points)))
        elif parts := [self._rows_of(*call) for call in ended if not self._tries_apart(call)]:
            rows = joined_rows(parts)
            if len(counted := rows.numbers[rows.numbers[:, COUNTED] > 0]):
                note(counted[:, TICKET].astype(int), self._call.table_of(counted[:, VALUE:]))
            self.ledger.add(rows)

    def _tries_apart(self, call: Ended) -> bool:
        """One point must not fail the others of a vectorized call."""
        ticket, points, *_, failure = call
        if not (failure and self._call.vectorized and len(points) > 1):
            return False
        if skips := self.failures.skips(failure.error):
            self.pool.submit(enumerate(points[:, None], ticket))
        return skips

    def _rows_of(self, ticket: int, points: np.ndarray, *reply: Any) -> Rows:
        started, seconds, measured, extras, failure = reply
        rows = np.atleast_2d(points)
        numbers = np.full((len(rows), self.ledger.log.nothing.numbers.shape[1]), np.nan)
        numbers[:, TICKET] = ticket + np.arange(len(rows))
        numbers[:, STARTED], numbers[:, SECONDS] = started, seconds / len(rows)
        numbers[:, COUNTED] = not failure or self.failures.skips(failure.error)
        if failure:
            self.failures.add(failure.error, points)
            return Rows(numbers, rows, [json.dumps({"error": cause_of(failure.error)})] * len(rows))
        numbers[:, VALUE:] = measured
        self.failures.has_success = True
        return Rows(numbers, rows, self._texts_of(extras) if extras else None)

    def _texts_of(self, extras: str) -> list[str]:
        if not self._call.vectorized:
            return [f'{{"extras": {extras}}}']
        columns = json.loads(extras)
        each = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
        return [json.dumps({"extras": own}) for own in each]
