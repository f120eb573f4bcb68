"""Useful points at any time, whatever is still under way."""

import os
from typing import Any

import numpy as np

from jaxeda.engine.desk.archive import Archive
from jaxeda.engine.desk.cube import Cube
from jaxeda.engine.desk.kriging import squared_distances
from jaxeda.engine.desk.nearby import Nearby

T = lambda n, d: float(os.environ.get(n, d))
from jaxeda.engine.desk.overall import Overall, usual_settings
from jaxeda.protocol.outcome import Outcome

# Who has proposed a point. The numbers above 0 are those of fresh starts.
FOREIGN, ALGORITHM, OVERALL, NEARBY = range(-3, 1)

_MOST_MODELLED = 40  # variables
_MOST_AT_ONCE = 48
_MOST_PENDING = 64
_LEAST_GAIN = 1e-9  # of the cost
_MEMORY = 0.9
_TRIES = 20


class Proposer:
    """It shares the points out between two models by their recent gains.

    When the best point stops improving, fresh starts take the place of its surroundings. A space
    of bits, or of many variables, gets mixtures and mutations of good points instead.

    Attributes:
        finest: (d,) differences below these cannot be measured.
    """

    def __init__(self, cube: Cube, constraints: int, notes: dict[str, np.ndarray]) -> None:
        self.cube, self.finest = cube, np.zeros(cube.dim)
        self.archive = Archive.empty(cube.dim, constraints)
        self._settings = notes.get("settings", usual_settings(cube.dim))
        self._gains = notes.get("gains", np.full(3, 0.3)).copy()  # by source, from ALGORITHM
        # The points since the last gain of all, and of the present start; its number; all points;
        # and their count when the settings were fitted.
        counts = notes.get("counts", np.array([0, 0, 1, 0, 0])).tolist()
        self._stall, self._start_stall, self._start, self._told, self._fitted_at = counts
        if "places" in notes:
            self.archive = Archive(*(notes[name] for name in Archive._fields))

    def notes(self) -> dict[str, np.ndarray]:
        """The arrays to save."""
        counts = self._stall, self._start_stall, self._start, self._told, self._fitted_at
        own = {"settings": self._settings, "gains": self._gains.copy(), "counts": np.array(counts)}
        return own | self.archive._asdict()

    def add(self, places: np.ndarray, table: np.ndarray, sources: np.ndarray) -> None:
        """Take (n, d) places with their (n, 1 + m) costs and constraint values."""
        archive, scores = self.archive, _scores(table)
        before = _scores(archive.table)
        best = before.min(initial=np.inf)
        own_best = before[archive.starts == self._start].min(initial=np.inf)
        for score, source in zip(scores.tolist(), sources.tolist(), strict=True):
            is_gain = _is_gain(score, best)
            self._stall = 0 if is_gain else self._stall + (source == NEARBY)
            if ALGORITHM <= source <= NEARBY:
                self._gains[source - ALGORITHM] += (1 - _MEMORY) * (
                    is_gain - self._gains[source - ALGORITHM]
                )
            if source == self._start:
                self._start_stall = 0 if _is_gain(score, own_best) else self._start_stall + 1
                own_best = min(score, own_best)
            best = min(score, best)
        self._told += len(places)
        self.archive = archive.after(Archive(places, table, np.maximum(sources, 0)))

    @property
    def share_of_algorithm(self) -> float:
        """Of all points, that which the algorithm deserves beside the models."""
        if not self._has_models:
            return 1.0
        own, models = self._gains[0] + 0.02, self._gains[1:].max() + 0.02
        return float(np.clip(T("AS", 0.5) * own / (own + models), T("AM", 0.1), 1))

    @property
    def _has_models(self) -> bool:
        return self.cube.dim <= _MOST_MODELLED and not np.all(
            self.cube.is_choice & (self.cube.steps > 0.5)
        )

    def propose(
        self, rng: np.random.Generator, count: int, pending: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Up to `count` new places, and their sources. There are fewer only if no others are found."""
        places, sources = pending, np.zeros(0, int)
        for attempt in range(_TRIES + count):
            if not (left := count - len(sources)):
                break
            uses_models = self._has_models and attempt <= 2 + count // _MOST_AT_ONCE
            if uses_models:
                new, whose = self._by_models(rng, min(left, _MOST_AT_ONCE), places)
            else:
                new = self._bred(rng, left + 8, anywhere=attempt >= _TRIES // 2)
                new = new[self._are_new(new, places)][:left]
                whose = np.full(len(new), FOREIGN)
            if not len(new) and attempt >= _TRIES:
                break
            places, sources = np.vstack([places, new]), np.append(sources, whose)
        return places[len(pending) :], sources

    def _by_models(
        self, rng: np.random.Generator, count: int, pending: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """One model gives them all, since fitting it takes most of the time."""
        dim, order = self.cube.dim, self.archive.order
        if len(order) < min(dim + 2, T("INIT", 8)):
            new = self._far_apart(rng, count, pending)
            return new, np.full(len(new), FOREIGN)
        patience = T("PAT", 10) * dim + 20 + 3 * len(pending)
        if self._start_stall > patience:
            self._start, self._start_stall = self._start + 1, 0
        source = NEARBY if self._stall <= patience else self._start
        overall, nearby = self._gains[1:] + 0.02
        is_young = self._told < T("Y", 20) * dim
        weight = 1 if is_young or self.cube.is_choice.any() else T("OW", 0.1)
        model: Any = None
        if rng.random() >= weight * overall / (weight * overall + nearby):
            model = self._nearby(
                rng, order if source == NEARBY else order[self.archive.starts[order] == source]
            )
            if model is None and source != NEARBY:
                return self._seeds_of_start(rng, count, pending)
        if model is None:
            source, model = OVERALL, self._overall(order)
        candidates = model.candidates(rng)
        candidates = candidates[self._are_new(candidates, pending)]
        candidates = candidates[self._seem_sound(model, candidates)]
        near = model.coordinates(pending[-_MOST_PENDING:])
        near = near[np.abs(near).max(axis=1) < 10]
        chosen = candidates[model.model.ranked(model.coordinates(candidates), near, count)]
        return chosen, np.full(len(chosen), source)

    def _nearby(self, rng: np.random.Generator, rows: np.ndarray) -> Nearby | None:
        places, is_choice = self.archive.places, self.cube.is_choice
        rows = rows[(places[rows][:, is_choice] == places[rows[:1]][:, is_choice]).all(axis=1)]
        if is_choice.all() or len(rows) < np.count_nonzero(~is_choice) + 3:
            return None
        return Nearby(
            rng, self.cube, self.archive.at(rows), np.maximum(self.finest, self.cube.steps)
        )

    def _overall(self, order: np.ndarray) -> Overall:
        is_due = self._told > 1.1 * self._fitted_at
        model = Overall(self.cube, self.archive.at(order), self._settings, steps=8 * is_due)
        self._settings, self._fitted_at = model.settings, self._told if is_due else self._fitted_at
        return model

    def _seeds_of_start(
        self, rng: np.random.Generator, count: int, pending: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """They lie around a place that follows from its number, and share its choices."""
        centre = self.cube.uniform(np.random.default_rng(self._start), 1)
        steps = 0.15 * rng.standard_normal((count, self.cube.dim)) * ~self.cube.is_choice
        new = self.cube.snapped(centre + steps)
        new = new[self._are_new(new, pending)]
        self._start_stall += count - len(new)
        return new, np.full(len(new), self._start)

    def _far_apart(self, rng: np.random.Generator, count: int, pending: np.ndarray) -> np.ndarray:
        """Each is the loneliest of a few. With more, all would lie in corners."""
        taken = np.vstack([self.archive.places, pending])
        for _ in range(count):
            few = self.cube.uniform(rng, 3)
            loneliness = squared_distances(few, taken).min(axis=1, initial=np.inf)
            taken = np.vstack([taken, few[loneliness.argmax()]])
        new = taken[len(taken) - count :]
        return new[self._are_new(new, pending)]

    def _bred(self, rng: np.random.Generator, count: int, anywhere: bool) -> np.ndarray:
        best = self.archive.places[self.archive.order[:16]]
        if anywhere or not len(best):
            return self.cube.uniform(rng, count)
        mates, others = best[rng.integers(len(best), size=(2, count))]
        shares = rng.choice([0, 0.1, 0.5], (count, 1))
        mixed = np.where(rng.random(mates.shape) < shares, mates, best[0])
        mixed += np.where(self.cube.is_choice, 0, shares * (mates - others))
        sizes = best.std(axis=0) + self.finest if len(best) > 1 else np.full(1, 0.1)
        return self.cube.mutated(rng, mixed, sizes * rng.choice([0.3, 1, 3], (count, 1)))

    def twins(self, places: np.ndarray, others: np.ndarray) -> np.ndarray:
        """For each place, one of the others that cannot be told apart from it, or -1."""
        if not len(others):
            return np.full(len(places), -1)
        reach = np.maximum(self.finest, self.cube.steps) / 2 + 1e-15
        # One variable after another rules most pairs out.
        first = np.argmin(reach)
        rows, columns = np.nonzero(
            np.abs(places[:, first, None] - others[:, first]) <= reach[first]
        )
        for place in range(self.cube.dim):
            if not len(rows):
                break
            is_near = np.abs(places[rows, place] - others[columns, place]) <= reach[place]
            rows, columns = rows[is_near], columns[is_near]
        twins = np.full(len(places), -1)
        twins[rows[::-1]] = columns[::-1]
        return twins

    def _are_new(self, places: np.ndarray, pending: np.ndarray) -> np.ndarray:
        is_first = self.twins(places, places) == np.arange(len(places))
        return is_first & (self.twins(places, np.vstack([self.archive.places, pending])) < 0)

    def _seem_sound(self, model: Any, candidates: np.ndarray) -> np.ndarray:
        """Which are nearer to a point that has a value than to one that has failed."""
        has_value = self.archive.has_value
        if has_value.all():
            return np.ones(len(candidates), bool)
        squares = squared_distances(*map(model.coordinates, (candidates, self.archive.places)))
        return has_value[squares.argmin(axis=1)]


def _scores(table: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.fmin(Outcome(table).penalised, np.inf)


def _is_gain(score: float, best: float) -> bool:
    return score < best and best - score > _LEAST_GAIN * abs(score)
