"""What a run has found and spent, and when it stops: one set of rules for NumPy and for JAX."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxeda.engine.history import COUNTS, history_after
from jaxeda.kernels.archive import Archive
from jaxeda.kernels.arrays import argmin, count_true, indices, library_of, real, select
from jaxeda.kernels.packing import running_count
from jaxeda.kernels.pareto import worst_if_missing
from jaxeda.protocol.batch import unevaluated
from jaxeda.protocol.estimate import Estimate
from jaxeda.protocol.outcome import Criteria, Outcome

_ANY_NUMBER = 2**30  # of rounds
_SINGLE = (bool, np.bool_)


class Allowance(NamedTuple):
    """What a run may spend in one segment, or in all."""

    evaluations: Any
    generations: Any
    counts: Any  # those of the history, counted from the start of the segment
    patience: Any  # the evaluations without a gain that end it
    first_patience: Any  # what is left of those, until the segment brings a gain


class Spent(NamedTuple):
    """What a run spent in one segment, or in all."""

    evaluations: Any
    generations: Any
    found_at: Any  # the evaluation that gave a new best, or 0


class Record(NamedTuple):
    """The best point of a run by the feasibility rule. A point with no value never is."""

    cost: Any
    genes: Any
    history: Any  # the lowest cost of a feasible point at each of `COUNTS`, if that is kept
    violation: Any = None  # under constraints
    archive: Any = None  # of several objectives

    @classmethod
    def empty(cls, genes: Array, criteria: Criteria) -> "Record":
        """Before the first evaluation."""
        violation = unevaluated() if criteria.constraints else None
        if criteria.objectives > 1:
            archive = Archive.empty(genes, criteria.objectives, criteria.front_size * 3 // 2)
            return FrontRecord(unevaluated(), genes, None, violation, archive)
        kind = Record if criteria.comparable else LatestRecord
        return kind(unevaluated(), genes, unevaluated(len(COUNTS)), violation)

    @property
    def feasible_cost(self) -> Any:
        """Its cost if it is feasible, and otherwise infinity."""
        if self.violation is None:
            return self.cost
        return _where(self.violation > 0, np.inf, self.cost)

    def scores(self) -> "Record":
        """The cost and the violation alone, in NumPy."""
        violation = None if self.violation is None else np.asarray(self.violation)
        return Record(np.asarray(self.cost), None, None, violation)

    def after(
        self, spent: Spent, counts: Any, genes: Any, outcome: Outcome, valid: Array | None = None
    ) -> tuple["Record", Spent]:
        """Once the `valid` rows of a batch have been evaluated; on the host, all of them."""
        xp = library_of(outcome.table)
        costs = xp.fmin(outcome.costs, np.inf)
        costs = costs if valid is None else xp.where(valid, costs, np.inf)
        violations = None if self.violation is None else outcome.violations
        feasible = costs if violations is None else xp.where(violations > 0, np.inf, costs)
        before, earlier = self.feasible_cost, spent.evaluations
        history = self.history
        if history is not None:
            history = history_after(history, before, counts, earlier, valid, feasible)
        row = _argmin(feasible)
        is_better, violation = feasible[row] < before, None
        if violations is not None:
            distances = _distance(costs, violations)
            row = _where(feasible[row] < np.inf, row, _argmin(distances))
            is_better |= distances[row] < _distance(self.cost, self.violation)
            violation = violations[row]
        count: Any
        if valid is None:
            count, ordinal = len(costs), row + 1
        else:
            count, ordinal = count_true(valid), count_true(valid & (indices(len(costs)) <= row))
        cost, best, violation, found_at = _where(
            is_better,
            (costs[row], genes[row], violation, earlier + ordinal),
            (self.cost, self.genes, self.violation, spent.found_at),
        )
        after = Spent(earlier + count, spent.generations, found_at)
        return type(self)(cost, best, history, violation), after

    def assessed(self, estimate: Estimate) -> tuple["Record", Any]:
        """Once the answer has been measured afresh, and which of those evaluations is the best."""
        return self, np.int32(0)

    def rounds_left(
        self, spent: Spent, allowance: Allowance, target: Any, converged: Any, rows: int = 1
    ) -> dict[str, Any]:
        """The rounds of `rows` that each rule for stopping still allows, by the status it gives.

        `converged` is None if the run has no tolerance. Of two rules that end it, the first counts.
        """
        patience = _where(spent.found_at > 0, allowance.patience, allowance.first_patience)
        left = {"target": _where(self.feasible_cost <= target, 0, _ANY_NUMBER)}
        if converged is not None:
            converged = library_of(spent.evaluations).asarray(converged)
            left["converged"] = _where(converged, 0, _ANY_NUMBER)
        left["max_evaluations"] = -((spent.evaluations - allowance.evaluations) // rows)
        left["max_generations"] = allowance.generations - spent.generations
        left["patience"] = -((spent.evaluations - spent.found_at - patience) // rows)
        return left


class LatestRecord(Record):
    """Under shared noise it is the best point of the latest round, and at last the measured one."""

    __slots__ = ()

    def after(
        self, spent: Spent, counts: Any, genes: Any, outcome: Outcome, valid: Array | None = None
    ) -> tuple[Record, Spent]:
        has_value = valid & (outcome.costs < np.inf)
        if self.violation is not None:  # constraints have no noise
            has_value &= outcome.violations <= self.violation
        cost, violation = select(has_value.any(), self._unscored(), (self.cost, self.violation))
        forgetful = self._replace(cost=cost, violation=violation)
        return Record.after(forgetful, spent, counts, genes, outcome, valid)

    def _unscored(self) -> tuple[Any, Any]:
        return unevaluated(), None if self.violation is None else unevaluated()

    def assessed(self, estimate: Estimate) -> tuple[Record, Any]:
        violation = None if self.violation is None else real(0)
        measured = self._replace(cost=estimate.mean, genes=estimate.x, violation=violation)
        is_measured = estimate.evaluations > 0
        return select(is_measured, measured, self), is_measured.astype(np.int32)


class FrontRecord(Record):
    """Of several objectives it archives the feasible points that no other dominates.

    Its `cost` and `genes` are those of the first objective, and say how near to feasible it has
    come. It keeps no history, and a point that enters the archive counts as a new best.
    """

    __slots__ = ()

    def after(
        self, spent: Spent, counts: Any, genes: Any, outcome: Outcome, valid: Array | None = None
    ) -> tuple[Record, Spent]:
        xp, costs = library_of(outcome.table), worst_if_missing(outcome.costs)
        first = Outcome(xp.concatenate([costs[:, :1], outcome.constraints], axis=1))
        best, after = Record.after(self, spent, counts, genes, first, valid)
        counted = xp.ones(len(costs), bool) if valid is None else valid
        is_feasible = counted & (outcome.violations == 0)
        genes = genes if hasattr(genes, "shape") else genes.block(0, len(costs))
        archive, entered = self.archive.offered(
            genes, xp.where(is_feasible[:, None], costs, np.inf)
        )
        ordinals = counted.cumsum() if valid is None else running_count(valid)
        found_at = xp.max(xp.where(entered, spent.evaluations + ordinals, after.found_at))
        return best._replace(archive=archive), after._replace(found_at=found_at)


def stops(left: dict[str, Any], mid_round: bool) -> dict[str, Any]:
    """Which of `rounds_left` end a run, on the host. Amid a round, only the budget does unaided."""
    is_judged = (left["max_evaluations"] <= 0) | (not mid_round)
    return {status: is_judged & (rounds <= 0) for status, rounds in left.items()}


def _distance(costs: Any, violations: Any) -> Any:
    """From feasibility. It is infinite only for a point with no value."""
    xp = library_of(violations)
    return xp.where(costs < np.inf, xp.minimum(violations, np.finfo(violations.dtype).max), np.inf)


def _argmin(values: Any) -> Any:
    return int(values.argmin()) if isinstance(values, np.ndarray) else argmin(values)


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    """A single run on the host passes through here in every round, and is spared NumPy."""
    if isinstance(condition, _SINGLE):
        return if_true if condition else if_false
    if isinstance(condition, np.ndarray):
        return np.where(condition, if_true, if_false)
    return select(condition, if_true, if_false)
