"""A run on the host that gives each free worker a point at once."""

import collections
import statistics
import time

import numpy as np

from jaxeda.engine.chunk import ASYNCHRONOUS, IDLE_ROUNDS
from jaxeda.engine.desk.desk import Desk
from jaxeda.engine.host.segments import HostSegments

_RESERVE = 2  # times the calls that end during one `ask`


class Asynchronous(HostSegments):
    """Calls enter the record as they end."""

    def _take_up(self, notes: dict[str, np.ndarray]) -> None:
        self.desk = desk = Desk(self.session, self.memory, algorithm_leads=True, notes=notes)
        self._points: dict[int, np.ndarray] = {}  # under way, by ticket
        self._asking: collections.deque[float] = collections.deque(maxlen=9)  # its last seconds
        if self.caller.ledger.has_unclaimed:
            left = self.job.budget - self.session.spent.evaluations
            points = self.caller.ledger.unclaimed_points()[:left].astype(desk.pending.points.dtype)
            if len(points):
                desk.tell(
                    points, self.job.call.table_of(self.caller.ledger.claim(points)[1]), exact=True
                )
                self.caller.failures.has_success |= bool(self.session.record.cost < np.inf)
        desk.take_back()

    def _notes(self, whole: bool) -> dict[str, np.ndarray]:
        return {ASYNCHRONOUS: np.array(True)} | (self.desk.notes() if whole else {})

    def _note(self, tickets: np.ndarray, table: np.ndarray) -> None:
        points = np.array([self._points.pop(ticket) for ticket in tickets.tolist()])
        self.desk.tell(points, table, exact=True)

    def _settle(self) -> None:
        """It always is."""

    def _search(self) -> None:
        caller, session = self.caller, self.session
        while True:
            generations = session.spent.generations
            if self._stopped or session.record.feasible_cost <= self.job.goal.target:
                caller.wind_up()
            elif caller.failures.fatal is not None:
                caller.pool.cancel()
            elif not (caller.must_stop or session.has_ended()):
                self._fill()
            if len(caller.pool):
                caller.collect(self._note, self.look_at)
            elif self._stopped or session.has_ended() or self._is_exhausted or caller.must_stop:
                break
            self.go_on(round_over=session.spent.generations > generations)
        caller.raise_failure()

    def _fill(self) -> None:
        pool, left = self.caller.pool, self.job.budget - self.session.spent.evaluations
        pool.dispatch()
        began = time.perf_counter()
        if (count := min(pool.width + self._stock - len(pool), left - len(self._points))) <= 0:
            return
        if len(points := self.desk.ask(count, repeats=False)):
            self._points.update(enumerate(points, self.caller.begin(points)))
            self.idle_rounds = 0
        elif not len(pool):
            self.idle_rounds += IDLE_ROUNDS // 10  # each try has passed many rounds
        self._asking.append(time.perf_counter() - began)

    @property
    def _stock(self) -> int:
        """Points in reserve for the workers that come free while the next are being chosen."""
        width, calling = self.caller.pool.width, self.caller.recent_seconds
        if width == 1 or not (self._asking and any(calling)):
            return 0
        share = statistics.median(self._asking) / statistics.fmean(calling)
        return int(width * min(_RESERVE * share, 1))
