"""The Newton search of a problem: BFGS or, under constraints, SQP. It leaves integers alone."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.algorithms.adaptive_irboa import newton, sqp
from jaxeda.spaces.box import Box, box_between

Local = newton.Newton | sqp.SQP

MOST_FOR_SQP = 200  # real variables; each of its steps factorises some dozens of matrices
_CAUTION = 0.35  # a start with no bounds is mostly a good guess, which long steps would waste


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
    width = _CAUTION * width if box.guessed else width
    return sqp.begin(point, width, constraints) if constraints else newton.begin(point, width)


def propose(search: Local, limits: Box, start: Array, batch: int) -> tuple[Any, Array, Array]:
    """The search's stencil, the next (batch, d) points, and how many of them count.

    The points have the integers of `start`.
    """
    if isinstance(search, sqp.SQP):
        stencil, (points, count) = None, sqp.propose(search, _own_limits(limits), batch)
    else:
        stencil, points, count = newton.propose(search, _own_limits(limits), batch)
    if not limits.kinds.integer:
        return stencil, points, count
    source = np.maximum(np.cumsum(~limits.integer) - 1, 0).astype(np.int32)
    return stencil, jnp.where(limits.integer[None], start[None], points[:, source]), count


def with_stencil(search: Local, stencil: Any) -> Local:
    """The search once `propose` has given this stencil."""
    return search._replace(stencil=stencil)


def absorb(
    search: Local,
    limits: Box,
    room: Array,
    outcomes: Array,
    searching: Array,
    record: Array,
    give_up: Array,
    patience: Array,
) -> Local:
    """Take the costs of a batch or, under constraints, its outcomes.

    `room` holds the widest range of each variable.
    """
    own_limits, room = _own_limits(limits), _reals(limits, room)
    if isinstance(search, sqp.SQP):
        return sqp.absorb(search, own_limits, room, outcomes, searching, patience)
    return newton.absorb(search, own_limits, room, outcomes, record, give_up, patience)
