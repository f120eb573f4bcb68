"""Which source of points has brought gains of late."""

import dataclasses

import numpy as np

# Who has proposed a point. The numbers above 0 are those of fresh starts.
FOREIGN, ALGORITHM, OVERALL, NEARBY = range(-3, 1)

_LEAST_GAIN = 1e-9  # of the cost
_WEIGHT_OF_LATEST = 0.1
_LEAST_RATE = 0.02
_LEAST_SHARE = 0.1


@dataclasses.dataclass
class Merits:
    """A gain is a new best point.

    Attributes:
        rates: The recent share of gains among the points of `ALGORITHM`, `OVERALL` and `NEARBY`.
        stall: The points from `NEARBY` since the last gain.
        start: The number of the present fresh start.
        start_stall: Its points since it last gained on its own best one.
    """

    rates: list[float] = dataclasses.field(default_factory=lambda: [0.3] * 3)
    stall: int = 0
    start: int = 1
    start_stall: int = 0

    def note(
        self, costs: np.ndarray, sources: np.ndarray, best: float, best_of_start: float
    ) -> None:
        """Take the penalised costs of new points, given the lowest ones before them."""
        for cost, source in zip(costs.tolist(), sources.tolist(), strict=True):
            is_gain, best = _is_gain(cost, best), min(cost, best)
            self.stall = 0 if is_gain else self.stall + (source == NEARBY)
            if ALGORITHM <= source <= NEARBY:
                place = source - ALGORITHM
                self.rates[place] += _WEIGHT_OF_LATEST * (is_gain - self.rates[place])
            if source == self.start:
                self.start_stall = 0 if _is_gain(cost, best_of_start) else self.start_stall + 1
                best_of_start = min(cost, best_of_start)

    @property
    def share_of_algorithm(self) -> float:
        """What it deserves of all points. That is less than half."""
        own, *models = (rate + _LEAST_RATE for rate in self.rates)
        return max(own / (own + max(models)) / 2, _LEAST_SHARE)

    def next_source(self, rng: np.random.Generator, weight_of_overall: float, patience: int) -> int:
        """`OVERALL`, or else `NEARBY` or, once that has run out of patience, a fresh start."""
        if self.start_stall > patience:
            self.start, self.start_stall = self.start + 1, 0
        _, overall, nearby = (rate + _LEAST_RATE for rate in self.rates)
        overall *= weight_of_overall
        if rng.random() < overall / (overall + nearby):
            return OVERALL
        return NEARBY if self.stall <= patience else self.start


def _is_gain(cost: float, best: float) -> bool:
    return cost < best and best - cost > _LEAST_GAIN * abs(cost)
