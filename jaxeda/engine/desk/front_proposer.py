"""Useful points for several objectives, which are weighed anew for each proposal, as in ParEGO."""

import numpy as np

from jaxeda.engine.desk.archive import Archive
from jaxeda.engine.desk.cube import Cube
from jaxeda.engine.desk.proposer import Proposer
from jaxeda.engine.front import undominated
from jaxeda.kernels.pareto import covers
from jaxeda.kernels.thinning import far_apart
from jaxeda.protocol.outcome import Criteria

_MOST_WEIGHTINGS = 8  # in one proposal
_OVERREACH = 0.3  # of the aims beyond the front, so that its ends get work
_SHARE_OF_THE_SUM = 0.05
_KEPT_OF_THE_FRONT = 300


class FrontProposer(Proposer):
    """Its `archive` has all objectives. The models get a view of it with one cost for them."""

    def __init__(self, cube: Cube, criteria: Criteria, notes: dict[str, np.ndarray]) -> None:
        super().__init__(cube, criteria.objectives - 1 + criteria.constraints, notes)
        self._criteria = criteria

    def _costs_of(self, table: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return self._criteria.outcome(table).penalised

    def _front_of(self, archive: Archive) -> np.ndarray:
        costs = self._costs_of(archive.table)
        front = undominated(costs)
        return front[far_apart(costs[front], _KEPT_OF_THE_FRONT)]

    def add(self, places: np.ndarray, table: np.ndarray, sources: np.ndarray) -> None:
        """A gain is a point that no earlier one is as good as."""
        old, new = map(self._costs_of, (self.archive.table, table))
        is_gain = (new[:, 0] < np.inf) & ~covers(old, new).any(axis=0)
        self.merits.note(np.where(is_gain, -np.cumsum(is_gain), np.inf), sources, 0, np.inf)
        self._told += len(places)
        added = Archive(places, table, np.maximum(sources, 0))
        self.archive = self.archive.after(added, self._front_of)

    def propose(
        self, rng: np.random.Generator, count: int, pending: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        whole, places, sources = self.archive, pending, np.zeros(0, int)
        try:
            for part in np.array_split(np.arange(count), min(count, _MOST_WEIGHTINGS)):
                self.archive = whole._replace(table=self._weighed(rng, whole))
                new, own = super().propose(rng, len(part), places)
                places, sources = np.vstack([places, new]), np.append(sources, own)
        finally:
            self.archive = whole
        return places[len(pending) :], sources

    def _weighed(self, rng: np.random.Generator, archive: Archive) -> np.ndarray:
        """The table whose cost is the most by which a point falls short of a random aim."""
        outcome, rows = self._criteria.outcome(archive.table), np.flatnonzero(archive.has_value)
        if not len(rows):
            return archive.table[:, self._criteria.objectives - 1 :] * np.nan
        front = outcome.costs[rows[undominated(self._costs_of(archive.table[rows]))]]
        spans = np.ptp(front if len(front) > front.shape[1] else outcome.costs[rows], axis=0)
        aim = (1 + _OVERREACH) * rng.dirichlet(np.ones(len(spans)))
        with np.errstate(invalid="ignore", over="ignore"):
            shares = (outcome.costs - front.min(axis=0)) / np.where(spans > 0, spans, 1)
            costs = (shares - aim).max(axis=1) + _SHARE_OF_THE_SUM * shares.sum(axis=1)
        return np.column_stack([costs, outcome.constraints])
