"""The Newton search of a problem: BFGS or, under constraints, SQP. It leaves integers alone."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.algorithms.adaptive_irboa import newton, sqp
from jaxeda.core.spaces import Box, box_between

Local = newton.Newton | sqp.SQP

MOST_FOR_SQP = 200  # real variables; each of its steps factorises some dozens of matrices


def real_count(box: Box) -> int:
    """How many variables it would move."""
    return box.dim - len(box.kinds.integer)


def _reals(box: Box, vector: Array) -> Array:
    return vector[np.flatnonzero(~box.integer).astype(np.int32)] if box.kinds.integer else vector


def _own_limits(limits: Box) -> Box:
    return box_between(_reals(limits, limits.lower), _reals(limits, limits.upper))


def begin(box: Box, point: Array, width: Array, constraints: int) -> Local:
    """A search from a point."""
    point, width = _reals(box, point), _reals(box, width)
    return sqp.begin(point, width, constraints) if constraints else newton.begin(point, width)


def propose(search: Local, limits: Box, start: Array, batch: int) -> tuple[Array, Array]:
    """The next (batch, d) points, with the integers of `start`, and how many of them count."""
    if isinstance(search, sqp.SQP):
        points, count = sqp.propose(search, _own_limits(limits), batch)
    else:
        points, count = newton.propose(search, _own_limits(limits), batch)
    if not limits.kinds.integer:
        return points, count
    source = np.maximum(np.cumsum(~limits.integer) - 1, 0).astype(np.int32)
    return jnp.where(limits.integer[None], start[None], points[:, source]), count


def absorb(
    search: Local,
    limits: Box,
    outcomes: Array,
    searching: Array,
    record: Array,
    give_up: Array,
    patience: Array,
) -> Local:
    """Take the costs of a batch or, under constraints, its outcomes."""
    if isinstance(search, sqp.SQP):
        return sqp.absorb(search, _own_limits(limits), outcomes, searching, patience)
    return newton.absorb(search, _own_limits(limits), outcomes, record, give_up, patience)
