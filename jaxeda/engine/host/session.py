"""One run whose values come from outside, a few at a time."""

import time
from typing import Any

import jax
import numpy as np

from jaxeda.core.machine import core_count
from jaxeda.engine.calls.known import Known
from jaxeda.engine.chunk import Chunk
from jaxeda.engine.compiled.program import Program
from jaxeda.engine.history import COUNTS
from jaxeda.engine.loop import Run
from jaxeda.engine.record import Record, Spent, stops
from jaxeda.engine.traces.log import Log, as_lanes, require_room_for_records
from jaxeda.engine.traces.trace import Trace
from jaxeda.protocol.outcome import Outcome

_SPIN_SECONDS = 3e-4
_PENDING = ("costs", "waiting", "unrecorded")  # what is saved of a round that has begun


class Round:
    """The algorithm's state, the batch that it asks for, and the costs that have come in.

    Attributes:
        search: The arrays of a bundle of the algorithm, key, state and diagnostics.
        costs: The table of its outcome.
        points: The batch in the user's terms.
        waiting: Which rows count and have no cost yet.
        unrecorded: Which rows were paid for, but are not yet in the run's record.
    """

    def __init__(self, program: Program, arrays: list[Any]) -> None:
        *self.search, genes, valid = arrays
        self.next: Any = None  # what the device is computing from the costs
        self.genes = np.asarray(genes)[0]
        self.points = program.job.search.points_of(self.genes)
        self.valid = np.asarray(valid)[0]
        self.waiting = self.valid.copy()
        self.costs = np.empty(program.job.criteria.shape(len(self.waiting)), program.job.precision)
        self.costs.fill(np.inf)
        self.unrecorded = np.zeros(len(self.waiting), bool)
        self.begun = False

    @property
    def is_complete(self) -> bool:
        """Whether no row waits for its cost. On a few rows, counting is quicker than `any`."""
        return not np.count_nonzero(self.waiting)


class Session:
    """A run that is asked and told, and can be saved between any two evaluations.

    The algorithm is told only of whole batches, so a run that stops in the middle of one goes on
    exactly as if it had not stopped.
    """

    def __init__(self, program: Program, chunk: Chunk) -> None:
        self.program, self.seeds = program, chunk.seeds
        self._sign, self._criteria = program.job.sign, program.job.criteria
        self._spin_seconds = _SPIN_SECONDS if core_count() > 1 else 0
        runs = chunk.runs
        self.record: Record = jax.tree.map(lambda leaf: np.asarray(leaf)[0], runs.record)
        self.spent = Spent(*(int(total[0]) for total in chunk.totals))
        search = program.search.holding((program.rates, (runs.key, runs.state, runs.diagnostics)))
        arrays = [*search.arrays, *program.ask(*search.arrays)]
        self.round = Round(program, arrays)
        self._log: Log | None = None if chunk.logs is None else chunk.logs[0]
        self._unlogged: tuple[Round, Spent] | None = None  # the last round, if it was not due
        if chunk.mid_round:
            for name in _PENDING:
                getattr(self.round, name)[:] = chunk.notes[name]
            self.round.begun = True
        self.known = None if program.job.known is None else self._take_in(program.job.known)

    def _take_in(self, known: Known) -> Known:
        """Add points to the record for nothing. Give them as they are and as their genes are."""
        search, history = self.program.job.search, self.record.history
        genes = self.genes_of(known.points)
        blank = self.record._replace(history=None)
        record, _ = blank.after(self.spent, COUNTS, genes, self._outcome_of(known.table))
        self.record = record._replace(history=history)
        points = np.concatenate([search.points_of(genes), known.points])
        return Known(points, np.concatenate([known.table, known.table]))

    def genes_of(self, points: np.ndarray) -> np.ndarray:
        """Those of (n, dim) points of the user's space."""
        search = self.program.job.search
        return search.space.encode_on_host(search.numbers_of(points)).astype(self.round.genes.dtype)

    def _outcome_of(self, table: np.ndarray) -> Outcome:
        with np.errstate(over="ignore"):
            return self._criteria.outcome(table.astype(self.round.costs.dtype)).signed(self._sign)

    def count(self, genes: np.ndarray, table: np.ndarray) -> None:
        """Add evaluations to the record, whether the algorithm has asked for them or not."""
        self.record, self.spent = self.record.after(
            self.spent, COUNTS, genes, self._outcome_of(table)
        )

    def note(self, rows: Any, values: Any, paid: bool = True) -> None:
        """Take the values of some rows of the batch. Only `paid` ones count as evaluations."""
        now = self.round
        if now.costs.ndim == 1:
            now.costs[rows] = self._sign * values
        else:
            now.costs[rows] = self._criteria.outcome(np.atleast_2d(values)).signed(self._sign).table
        now.unrecorded[rows] = paid
        now.waiting[rows] = False
        now.begun = True

    def note_barred(self, rows: np.ndarray, table: np.ndarray) -> None:
        """Take rows at which the objective must not be called. They cost nothing.

        Until a point has a value they have a flat one, on which a descent can follow constraints.
        """
        flat = np.where(np.arange(table.shape[1]) < self._criteria.objectives, 0, table)
        self.note(rows, table if self.record.cost < np.inf else flat, paid=False)

    def settle(self, before: int | None = None) -> None:
        """Add the paid rows to the record, in their order; only those `before` a row, if given."""
        now = self.round
        rows = now.unrecorded[:before].nonzero()[0]
        if len(rows):
            outcome = self._criteria.outcome(now.costs[rows])
            after = self.record.after(self.spent, COUNTS, now.genes[rows], outcome)
            (self.record, self.spent), now.unrecorded[rows] = after, False

    def hand_over(self) -> None:
        """Let the device begin on the whole batch's costs, while this thread keeps the books."""
        now = self.round
        if now.next is None:
            now.next = self.program.step(*now.search, now.costs[None])

    def tell(self) -> None:
        """Hand the whole batch's costs to the algorithm, and begin the next round."""
        self.hand_over()
        self.settle()
        now = self.round
        # A thread that sleeps through a short step takes as long again to wake up.
        give_up = time.monotonic() + self._spin_seconds
        while not now.next[-1].is_ready() and time.monotonic() < give_up:
            pass
        evaluations, generations, found_at = self.spent
        after = Round(self.program, now.next), Spent(evaluations, generations + 1, found_at)
        self.round, self.spent = after
        if self._log is not None:
            self._unlogged = now, self.spent
            if self.spent.generations % self.program.job.trace_every == 0:
                self._log, self._unlogged = self._logged(now, self.spent, stays=True), None
                require_room_for_records("The trace so far", self._log.bytes)

    def _logged(self, seen: Round, spent: Spent, stays: bool) -> Log:
        """The log with the record of a round, whose diagnostics are the present ones."""
        assert self._log is not None
        own = seen.genes, seen.valid & ~seen.waiting, seen.costs
        values = self.program.record_on_host(*self.round.search, *(a[None] for a in own))
        evaluations, generations = np.array(spent[:2], np.int64)[:, None]
        return self._log.after(Trace(evaluations, generations, values), stays)

    def _logs(self) -> np.ndarray | None:
        """With a record of the last round, also if that is under way."""
        if self._log is None:
            return None
        under_way = self.round, self.spent._replace(generations=self.spent.generations + 1)
        last = under_way if self.round.begun else self._unlogged
        return as_lanes([self._logged(*last, stays=False) if last else self._log])

    def has_ended(self) -> bool:
        """Whether one of the job's rules for stopping applies."""
        job = self.program.job
        converged = None if job.tol is None else bool(self._search()[2].converged[0])
        left = self.record.rounds_left(self.spent, job.allowance, job.goal.target, converged)
        may_have_ended = min(left.values()) <= 0  # far quicker than `stops`
        return may_have_ended and any(
            stops(left, self.round.begun and not job.asynchronous).values()
        )

    def _search(self) -> tuple[Any, Any, Any]:
        """The key, the state and the diagnostics."""
        return self.program.search.of(jax.device_get(self.round.search)).opened()[1]

    def chunk(self, seconds: float = 0.0, **notes: np.ndarray) -> Chunk:
        """The run as it stands, with any further `notes` that are to be saved with it."""
        runs = Run(*self._search(), jax.tree.map(lambda leaf: leaf[None], self.record))
        if self.round.begun:
            notes |= {name: getattr(self.round, name).copy() for name in _PENDING}
        totals = Spent(*np.array(self.spent, np.int64)[:, None])
        return Chunk(self.seeds, np.zeros(1, int), runs, totals, seconds, notes, self._logs())
