"""One run whose values come from outside, a few at a time."""

import bisect
import time
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxeda.core.machine import core_count
from jaxeda.engine.chunk import Chunk
from jaxeda.engine.compiled.program import Program
from jaxeda.engine.curve import MARKS
from jaxeda.engine.loop import Run, Spent
from jaxeda.protocol.outcome import for_the_record, outcome_shape, signed, summarised

_MARKS = MARKS.tolist()
_SPIN_SECONDS = 3e-4
_PENDING = ("costs", "waiting", "unrecorded")  # what is saved of a round that has begun


class _Record(NamedTuple):
    """What the compiled loop keeps in a `Run` and its `Spent`, for one run in plain numbers."""

    best_cost: float
    best_genes: np.ndarray
    curve: np.ndarray
    evaluations: int
    found_at: int
    best_outcome: np.ndarray | None

    def after(self, genes: np.ndarray, rows: np.ndarray, outcomes: np.ndarray) -> "_Record":
        """The record once these rows of `genes` have been evaluated, in order."""
        costs = for_the_record(outcomes)
        total = self.evaluations + len(costs)
        curve = self.curve
        first, end = bisect.bisect(_MARKS, self.evaluations), bisect.bisect(_MARKS, total)
        if first < end:
            lowest = np.minimum(np.minimum.accumulate(costs), self.best_cost)
            curve = curve.copy()
            curve[first:end] = lowest[MARKS[first:end] - self.evaluations - 1]
        row = int(costs.argmin())
        if costs[row] >= self.best_cost:
            return _Record(
                self.best_cost, self.best_genes, curve, total, self.found_at, self.best_outcome
            )
        outcome = None if self.best_outcome is None else summarised(outcomes[row])
        found_at = self.evaluations + row + 1
        return _Record(costs[row], genes[rows[row]], curve, total, found_at, outcome)


class Round:
    """The algorithm's state, the batch that it asks for, and the costs that have come in.

    Attributes:
        search: The arrays of a bundle of the algorithm, key, state and diagnostics.
        points: The batch in the user's terms.
        waiting: Which rows count and have no cost yet.
        unrecorded: Which rows were paid for, but are not yet in the run's record.
    """

    def __init__(self, program: Program, arrays: list[Any], number: int) -> None:
        *self.search, genes, valid = arrays
        self.number = number
        self.next: Any = None  # what the device is computing from the costs
        self.genes = np.asarray(genes)[0]
        self.points = program.job.search.points_of(self.genes)
        self.waiting = np.asarray(valid)[0].copy()
        shape = outcome_shape(len(self.waiting), program.job.constraint_count)
        self.costs = np.empty(shape, program.job.precision)
        self.costs.fill(np.inf)
        self.unrecorded = np.zeros(len(self.waiting), bool)
        self.begun = False


class HostRun:
    """A run that can be saved between any two evaluations.

    The algorithm is told only of whole batches, so a run that stops in the middle of one goes on
    exactly as if it had not stopped.
    """

    def __init__(self, program: Program, chunk: Chunk) -> None:
        self.program, self.seeds = program, chunk.seeds
        self._sign = program.job.sign
        self._spin_seconds = _SPIN_SECONDS if core_count() > 1 else 0
        runs, totals = chunk.runs, chunk.totals
        self.record = _Record(
            best_cost=np.asarray(runs.best_cost)[0],
            best_genes=np.asarray(runs.best_genes)[0],
            curve=np.asarray(runs.curve)[0],
            evaluations=int(totals.evaluations[0]),
            found_at=int(totals.found_at[0]),
            best_outcome=None if runs.best_outcome is None else np.asarray(runs.best_outcome)[0],
        )
        search = program.search.holding((program.rates, (runs.key, runs.state, runs.diagnostics)))
        arrays = [*search.arrays, *program.ask(*search.arrays)]
        self.round = Round(program, arrays, int(totals.generations[0]))
        if chunk.mid_round:
            for name in _PENDING:
                getattr(self.round, name)[:] = chunk.notes[name]
            self.round.begun = True

    def note(self, rows: Any, values: Any, paid: bool = True) -> None:
        """Take the values of some rows of the batch. Only `paid` ones count as evaluations."""
        now = self.round
        if now.costs.ndim == 1:
            now.costs[rows] = self._sign * values
        else:
            now.costs[rows] = signed(self._sign, np.atleast_2d(values))
        now.unrecorded[rows] = paid
        now.waiting[rows] = False
        now.begun = True

    def settle(self, before: int | None = None) -> None:
        """Add the paid rows to the record, in their order; only those `before` a row, if given."""
        now = self.round
        rows = now.unrecorded[:before].nonzero()[0]
        if len(rows):
            after = self.record.after(now.genes, rows, now.costs[rows])
            self.record, now.unrecorded[rows] = after, False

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
        self.round = Round(self.program, now.next, now.number + 1)

    def has_converged(self) -> bool:
        """What the last round has said, in a run with a tolerance."""
        _, (_, _, verdict) = self.program.search.of(jax.device_get(self.round.search)).opened()
        return bool(verdict.converged[0])

    def chunk(self, seconds: float = 0.0, **notes: np.ndarray) -> Chunk:
        """The run as it stands, with any further `notes` that are to be saved with it."""
        now, record = self.round, self.record
        best_cost = np.array([record.best_cost], now.costs.dtype)
        _, (key, state, diagnostics) = self.program.search.of(jax.device_get(now.search)).opened()
        outcome = None if record.best_outcome is None else record.best_outcome[None]
        genes, curve = record.best_genes[None], record.curve[None]
        runs = Run(key, state, diagnostics, best_cost, genes, curve, outcome)
        totals = Spent(*np.array([[record.evaluations], [now.number], [record.found_at]], np.int64))
        if now.begun:
            notes |= {name: getattr(now, name).copy() for name in _PENDING}
        return Chunk(self.seeds, runs, totals, seconds, notes)
