"""What the evaluation of some points has shown, in NumPy or in JAX."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxeda.kernels.arrays import library_of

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
        table: Both in one array, as programs, workers and files pass them. It is (n,) if there is
            no constraint, and otherwise (n, 1 + m) with the cost first.
    """

    table: Any

    @property
    def is_constrained(self) -> bool:
        return bool(self.table.ndim > 1)

    @property
    def costs(self) -> Any:
        """(n,) the objective's values, turned so that lower is better."""
        return self.table[:, 0] if self.is_constrained else self.table

    @property
    def constraints(self) -> Any:
        """(n, m) values, of which one that is at most 0 meets its constraint."""
        return (self.table if self.is_constrained else self.table[:, None])[:, 1:]

    @property
    def violations(self) -> Any:
        """(n,) the sum of each point's constraint values above 0. NaN counts as infinitely far."""
        xp, values = library_of(self.table), self.constraints
        with np.errstate(over="ignore"):
            return xp.sum(xp.where(xp.isnan(values), np.inf, xp.maximum(values, 0)), axis=-1)

    @property
    def penalised(self) -> Any:
        """(n,) the feasibility rule (Deb 2000) as a cost, which any algorithm can minimise.

        A feasible point keeps its cost, but a huge one is compressed to stay below `ceiling`. That
        of an infeasible point lies above, and rises with the violation, even where the objective
        fails. It depends on nothing but the point, so an algorithm may keep old ones.
        """
        if not self.is_constrained:
            return self.table
        xp, costs, violation = library_of(self.table), self.costs, self.violations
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
        """Costs from values, or values from costs."""
        if not self.is_constrained:
            return Outcome(sign * self.table)
        parts = [sign * self.table[:, :1], self.constraints]
        return Outcome(library_of(self.table).concatenate(parts, axis=1))


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Criteria:
    """What a problem says of each point: a cost, and this many constraint values.

    Attributes:
        comparable: Whether the costs of different rounds can be compared.
    """

    constraints: int = 0
    comparable: bool = True

    def shape(self, rows: int) -> tuple[int, ...]:
        """That of the table of an outcome."""
        return (rows, 1 + self.constraints) if self.constraints else (rows,)
