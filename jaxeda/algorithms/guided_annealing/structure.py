"""Whether adjacency, position or order matters, as a walker has found."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.algorithms.guided_annealing.moves import SORT_OF_KIND
from jaxeda.algorithms.guided_annealing.walker import Walker, shares_of
from jaxeda.kernels.arrays import library_of

STRUCTURES = ("adjacency", "position", "order")
ADJACENCY, POSITION, ORDER = range(len(STRUCTURES))
_OF_KIND = np.array([ADJACENCY] * 3 + [POSITION, ORDER], np.int32)
_FADE = 0.001  # in a round


class Findings(NamedTuple):
    """The diagnostics, as fading sums."""

    move_shares: Array  # (kinds,)
    explained: Array  # (sorts,)
    rounds: Array

    @property
    def structure(self) -> Array:
        """That of the kind of move which has earned the most, in NumPy or in JAX as they come.

        Short reversals and shifts are swaps and insertions too. So they speak for adjacency only
        as far as it explains them.
        """
        xp = library_of(self.move_shares)
        explained = self.explained[..., SORT_OF_KIND] / xp.maximum(self.rounds, 1)[..., None]
        merits = self.move_shares * xp.where(_OF_KIND == ADJACENCY, explained + 0.1, 1)
        return xp.asarray(_OF_KIND)[merits.argmax(axis=-1)]

    def after(self, walker: Walker, weights: Array) -> "Findings":
        """After a round."""
        new = shares_of(walker), 1 - walker.effects.unexplained(weights), 1
        return Findings(*((1 - _FADE) * old + own for old, own in zip(self, new, strict=True)))


def no_findings(walker: Walker) -> Findings:
    """Before the first round."""
    return Findings(0 * walker.gains, 0 * walker.effects.fit.counts[:, 0], jnp.float32(0))


def described(diagnostics: dict[str, np.ndarray]) -> dict[str, Any]:
    """The diagnostics of a result, with a row for each run."""
    rounds = np.maximum(diagnostics["rounds"], 1)[:, None]
    shares, explained = (diagnostics[name] / rounds for name in ("move_shares", "explained"))
    return {
        "structure": np.array(STRUCTURES)[
            Findings(*(diagnostics[name] for name in Findings._fields)).structure
        ],
        "move_shares": shares,
        "explained": np.column_stack([explained[:, :2].max(axis=1), explained[:, 2:]]),
    }
