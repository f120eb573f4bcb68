"""How the evaluations are shared between the walker and the crew."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import real

# The walker has all rounds until it has been idle for this long, in evaluations.
_ALONE_PER_BIT = 2
_ALONE_PER_SPENT = 0.15
# While it leads, it then has this many evaluations for each of the crew's, up to a limit.
_LEADING_EFFORT = 1.0
_LEADING_PER_BIT = 120
_IDLE_EFFORT = 0.1  # otherwise


class Ledger(NamedTuple):
    """The walker's account, in evaluations."""

    patience: Array  # which its own gains earn it
    credit: Array  # which the crew's work earns it
    spent: Array  # since it last took a string from the crew
    idle: Array  # since the last record
    lead: Array  # from 0 after the crew's record, it goes half way to 1 with each of its own

    @property
    def favours_walker(self) -> Array:
        """Whether the walker has anything to spend."""
        return (self.patience > 0) | (self.credit > 0)


def new_ledger() -> Ledger:
    """The account before the first round."""
    return Ledger(patience=real(0), credit=real(0), spent=real(0), idle=real(0), lead=real(1))


def after_walker(old: Ledger, count: Array, record: Array, length: int) -> Ledger:
    """After the walker has had `count` evaluations, and maybe set a `record`."""
    spent = old.spent + count
    earned = _ALONE_PER_BIT * length + _ALONE_PER_SPENT * spent
    return Ledger(
        patience=jnp.where(record, earned, old.patience - count),
        credit=old.credit - jnp.where(record | (old.patience > 0), 0, count),
        spent=spent,
        idle=jnp.where(record, 0, old.idle + count),
        lead=jnp.where(record, (old.lead + 1) / 2, old.lead),
    )


def after_crew(old: Ledger, count: Array, record: Array, length: int) -> Ledger:
    """The same for a round of the crew."""
    leads = old.idle < _LEADING_PER_BIT * length * old.lead
    return Ledger(
        patience=old.patience,
        credit=old.credit + count * jnp.where(leads, real(_LEADING_EFFORT), _IDLE_EFFORT),
        spent=jnp.where(record, 0, old.spent),
        idle=jnp.where(record, 0, old.idle),
        lead=jnp.where(record, 0, old.lead),
    )
