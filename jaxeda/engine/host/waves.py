"""A run on the host that waits for each round's calls, and so is the same with any workers."""

import numpy as np

from jaxeda.engine.host.segments import HostSegments


class Waves(HostSegments):
    """A round is made of *waves*: rows that are called together."""

    def _take_up(self, notes: dict[str, np.ndarray]) -> None:
        self.wave = notes.get("wave", np.zeros(0, np.int64))
        self._has_guards = self.job.call.has_guards
        self._has_maxima = "max" in self.job.problem.directions
        self._least_violation = notes.get("least_violation", np.inf)  # of a barred point

    def _notes(self, whole: bool) -> dict[str, np.ndarray]:
        return {"wave": self.wave, "least_violation": np.array(self._least_violation)}

    def _search(self) -> None:
        while not self._ended() and self._round() and self.go_on(round_over=True):
            pass

    def _settle(self) -> None:
        """Rows enter the record in their order, however the workers' answers overtake."""
        waiting = self.wave[self.session.round.waiting[self.wave]]
        self.session.settle(waiting[0] if len(waiting) else None)

    def _ended(self) -> bool:
        return (self._is_exhausted and not self.session.round.begun) or self.session.has_ended()

    def _round(self) -> bool:
        """Evaluate what is left of the batch, and tell the algorithm. False if it was cut short."""
        session, now = self.session, self.session.round
        while len(self.wave) or not now.is_complete:
            if not len(self.wave):
                self._plan_wave()
            if not self._call_wave():
                return False
        session.tell()
        self.idle_rounds += 1
        return True

    def _plan_wave(self) -> None:
        now = self.session.round
        rows = now.waiting.nonzero()[0]
        rows = self._without_barred(rows) if self._has_guards else rows
        to_call, spared, values = self.memory.sort_out(now.points[rows])
        if spared:
            self.session.note(rows[spared], np.array(values), paid=False)
        self.wave = rows[to_call]

    def _without_barred(self, rows: np.ndarray) -> np.ndarray:
        """A point at which the objective must not be called costs nothing."""
        barred, table = self.job.call.barred(self.session.round.points[rows])
        if len(barred):
            self.session.note_barred(rows[barred], table)
            if (
                violation := self.job.criteria.outcome(table).violations.min()
            ) < self._least_violation:
                self._least_violation, self.idle_rounds = violation, -1
        return np.delete(rows, barred)

    def _call_wave(self) -> bool:
        session, now, wave = self.session, self.session.round, self.wave
        if not len(wave):
            return True
        left = self.job.budget - session.spent.evaluations - np.count_nonzero(now.unrecorded)
        rows = wave[now.waiting[wave]][:left]
        if len(rows) and not self._stopped:
            self.idle_rounds = -1
            call = self._call_directly if self.caller.is_direct else self._call
            call(self._unclaimed(rows) if self.caller.ledger.has_unclaimed else rows)
        if now.is_complete:
            session.hand_over()
        elif now.waiting[wave].any():
            return False
        session.settle()
        self.wave = wave[:0]
        values = now.costs[wave]
        if self._has_maxima:
            values = self.job.criteria.outcome(values).signed(self.job.sign).table
        self.memory.add(now.points[wave], values)
        return True

    def _unclaimed(self, rows: np.ndarray) -> np.ndarray:
        """The rows that are left once the log has given what it holds."""
        places, measured = self.caller.ledger.claim(self.session.round.points[rows])
        if len(places):
            self.session.note(rows[places], self.job.call.table_of(measured))
            self.caller.failures.has_success |= not np.isnan(measured[:, 0]).all()
        return np.delete(rows, places)

    def _note(self, tickets: np.ndarray, table: np.ndarray) -> None:
        self.session.note(self._rows[tickets - self._first_ticket], table)

    def _note_places(self, places: slice, table: np.ndarray) -> None:
        self.session.note(self._rows[places], table)

    def _call_directly(self, rows: np.ndarray) -> None:
        caller, points = self.caller, self.session.round.points
        while len(rows):
            self._rows = rows
            rows = rows[caller.call_at_once(points[rows], self._note_places, self.look_at) :]
            caller.raise_failure()
            if len(rows) and not self.go_on():
                return

    def _call(self, rows: np.ndarray) -> None:
        """At least one call is begun."""
        caller, pool, now = self.caller, self.caller.pool, self.session.round
        while len(rows):
            self._rows, self._first_ticket = rows, caller.begin(now.points[rows])
            was_held = False
            while pool.waiting or pool.under_way:
                caller.collect(self._note, self.look_at)
                if was_held := was_held or caller.must_stop:
                    pool.cancel()
                if (pool.waiting or pool.under_way) and not self.go_on():
                    caller.wind_up()
            if not was_held:
                return
            caller.raise_failure()
            rows = rows[now.waiting[rows] & (not self._stopped)]  # a late success has saved the run
