"""What the evaluation of some points has shown, in NumPy or in JAX."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxeda.kernels.arrays import library_of
from jaxeda.kernels.pareto import worst_if_missing

# By the bytes of a float: the highest cost that a penalised one leaves as it is, so that sums stay
# finite, and a number of doublings that takes it beyond all floats.
HUGE = {4: (1e30, 32), 8: (1e150, 1024)}


def ceiling(like: Any) -> float:
    """The penalised costs of feasible points lie below this, and all others at or above it."""
    return 2 * HUGE[like.dtype.itemsize][0]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Outcome:
    """The costs and the constraint values of n points, as pymoo's F and G.

    Attributes:
        table: Both in one array, as programs, workers and files pass them. It is (n,) for one
            objective and no constraint, and otherwise (n, M + m) with the costs first.
        objectives: M.
    """

    table: Any
    objectives: int = dataclasses.field(default=1, metadata={"static": True})

    @property
    def is_constrained(self) -> bool:
        return bool(self.table.ndim > 1 and self.table.shape[1] > self.objectives)

    @property
    def costs(self) -> Any:
        """(n,) or (n, M) the objectives' values, turned so that lower is better."""
        if self.objectives > 1:
            return self.table[:, : self.objectives]
        return self.table[:, 0] if self.table.ndim > 1 else self.table

    @property
    def constraints(self) -> Any:
        """(n, m) values, of which one that is at most 0 meets its constraint."""
        return (self.table if self.table.ndim > 1 else self.table[:, None])[:, self.objectives :]

    @property
    def violations(self) -> Any:
        """(n,) the sum of each point's constraint values above 0. NaN counts as infinitely far."""
        xp, values = library_of(self.table), self.constraints
        with np.errstate(over="ignore"):
            return xp.sum(xp.where(xp.isnan(values), np.inf, xp.maximum(values, 0)), axis=-1)

    @property
    def penalised(self) -> Any:
        """The feasibility rule (Deb 2000) as costs, which any algorithm can minimise.

        A feasible point keeps its cost, but a huge one is compressed to stay below `ceiling`. That
        of an infeasible point lies above, and rises with the violation, even where the objective
        fails. It depends on nothing but the point, so an algorithm may keep old ones. Of several
        objectives all get that penalty, so plain dominance follows the rule too.
        """
        costs = self.costs if self.objectives == 1 else worst_if_missing(self.costs)
        if not self.is_constrained:
            return costs
        xp, violation = library_of(self.table), self.violations
        violation = violation if self.objectives == 1 else violation[:, None]
        floats, (huge, doublings) = np.finfo(costs.dtype), HUGE[costs.dtype.itemsize]
        size = xp.log2(xp.clip(violation, float(floats.tiny), float(floats.max))) - floats.minexp
        beyond = xp.log2(xp.maximum(costs, huge) / huge) / doublings
        has_value = costs < np.inf
        if_feasible = xp.where(
            has_value, xp.where(costs > huge, huge * (1 + beyond), costs), np.inf
        )
        if_not = xp.where(has_value | (violation < np.inf), huge * (2 + size), np.inf)
        return xp.where(violation > 0, if_not, if_feasible)

    def signed(self, sign: Any) -> "Outcome":
        """Costs from values, or values from costs. Several objectives have (M,) signs."""
        if self.table.ndim == 1:
            return Outcome(sign * self.table)
        sign = sign if self.objectives == 1 else sign[None].astype(self.table.dtype)
        parts = [sign * self.table[:, : self.objectives], self.constraints]
        return Outcome(library_of(self.table).concatenate(parts, axis=1), self.objectives)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Criteria:
    """What a problem says of each point: so many costs, and so many constraint values.

    Attributes:
        comparable: Whether the costs of different rounds can be compared.
        front_size: The points that the record of several objectives must be able to report.
    """

    constraints: int = 0
    comparable: bool = True
    objectives: int = 1
    front_size: int = 0

    def shape(self, rows: int) -> tuple[int, ...]:
        """That of the table of an outcome."""
        width = self.objectives + self.constraints
        return (rows, width) if width > 1 else (rows,)

    def for_init(self, reads_constraints: bool) -> dict[str, int]:
        """The further arguments of an algorithm's `init`."""
        counts = {"objectives": self.objectives} if self.objectives > 1 else {}
        is_read = reads_constraints and self.constraints
        return counts | {"constraints": self.constraints} if is_read else counts

    def outcome(self, table: Any) -> Outcome:
        """That of a table."""
        return Outcome(table, self.objectives)
