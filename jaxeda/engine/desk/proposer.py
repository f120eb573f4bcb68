"""Useful points at any time, whatever is still under way."""

import dataclasses
import json

import numpy as np

from jaxeda.engine.desk.archive import Archive
from jaxeda.engine.desk.cube import Cube
from jaxeda.engine.desk.kriging import squared_distances
from jaxeda.engine.desk.merits import FOREIGN, NEARBY, OVERALL, Merits
from jaxeda.engine.desk.nearby import Nearby
from jaxeda.engine.desk.overall import Overall, usual_settings
from jaxeda.protocol.outcome import Outcome

_MOST_MODELLED = 40  # variables
_FEWEST_POINTS = 4  # for a model
_MOST_AT_ONCE = 48
_MOST_PENDING = 64  # of which a model takes note
_FAR = 10  # in a model's coordinates
_TRIES = 20
_WEIGHT_AMONG_NUMBERS = 0.1  # of the overall model, where there are no choices
_GROWTH_TO_REFIT, _REFIT_STEPS = 1.1, 8
_SIZE_OF_START = 0.15


class Proposer:
    """It shares the points out between two models by their `merits`.

    Bits, orders and many variables get mixtures and mutations of good points instead.

    Attributes:
        finest: (d,) differences below these cannot be measured.
    """

    def __init__(self, cube: Cube, constraints: int, notes: dict[str, np.ndarray]) -> None:
        self.cube, self.finest = cube, np.zeros(cube.dim)
        self.has_models = cube.dim <= _MOST_MODELLED and cube.is_smooth
        self.archive, self.merits = Archive.empty(cube.dim, constraints), Merits()
        self._settings = notes.get("settings", usual_settings(cube.dim))
        self._told = self._told_at_fit = 0
        if notes:
            self.archive = Archive(*(notes[name] for name in Archive._fields))
            merits, self._told, self._told_at_fit = json.loads(notes["state"].tobytes())
            self.merits = Merits(**merits)

    def notes(self) -> dict[str, np.ndarray]:
        """The arrays to save."""
        state = json.dumps([dataclasses.asdict(self.merits), self._told, self._told_at_fit])
        own = {"settings": self._settings, "state": np.frombuffer(state.encode(), np.uint8)}
        return own | self.archive._asdict()

    def add(self, places: np.ndarray, table: np.ndarray, sources: np.ndarray) -> None:
        """Take (n, d) places with their (n, 1 + m) costs and constraint values."""
        with np.errstate(invalid="ignore"):
            old, new = (np.fmin(Outcome(t).penalised, np.inf) for t in (self.archive.table, table))
        of_start = old[self.archive.starts == self.merits.start]
        self.merits.note(new, sources, *(float(a.min(initial=np.inf)) for a in (old, of_start)))
        self._told += len(places)
        added = Archive(places, table, np.maximum(sources, 0))
        self.archive = self.archive.after(added, lambda whole: whole.order)

    def propose(
        self, rng: np.random.Generator, count: int, pending: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """So many new places and their sources, or fewer if no others are found."""
        places, sources = pending, np.zeros(0, int)
        for attempt in range(_TRIES + count):
            if not (left := count - len(sources)):
                break
            if self.has_models and attempt <= 2 + count // _MOST_AT_ONCE:
                new, source = self._by_models(rng, min(left, _MOST_AT_ONCE), places)
            else:
                new, source = self._bred(rng, min(left, 500) + 8, attempt >= _TRIES // 2), FOREIGN
                new = new[self._are_new(new, places)][:left]
            if not len(new) and attempt >= _TRIES:
                break
            places, sources = (
                np.vstack([places, new]),
                np.append(sources, np.full(len(new), source)),
            )
        return places[len(pending) :], sources

    def _by_models(
        self, rng: np.random.Generator, count: int, pending: np.ndarray
    ) -> tuple[np.ndarray, int]:
        """One model gives them all, since fitting it takes most of the time."""
        dim, order = self.cube.dim, self.archive.order
        if len(order) < _FEWEST_POINTS:
            return self._far_apart(rng, count, pending), FOREIGN
        favours_overall = self._told < 3 * dim or self.cube.is_choice.any()
        weight = 1 if favours_overall else _WEIGHT_AMONG_NUMBERS
        source = self.merits.next_source(rng, weight, patience=10 * dim + 20 + 3 * len(pending))
        model: Nearby | Overall | None = None
        if source == NEARBY:
            model = self._nearby(rng, order)
        elif source != OVERALL:
            model = self._nearby(rng, order[self.archive.starts[order] == source])
            if model is None:
                return self._seeds_of_start(rng, count, pending), source
        if model is None:
            source, model = OVERALL, self._overall(order)
        candidates = model.candidates(rng)
        candidates = candidates[self._are_new(candidates, pending)]
        candidates = candidates[self._seem_sound(model, candidates)]
        near = model.coordinates(pending[-_MOST_PENDING:])
        near = near[np.abs(near).max(axis=1) < _FAR]
        return candidates[model.model.ranked(model.coordinates(candidates), near, count)], source

    def _nearby(self, rng: np.random.Generator, rows: np.ndarray) -> Nearby | None:
        """None if too few of the rows have the choices of the first."""
        places, is_choice = self.archive.places, self.cube.is_choice
        rows = rows[(places[rows][:, is_choice] == places[rows[:1]][:, is_choice]).all(axis=1)]
        if is_choice.all() or len(rows) < np.count_nonzero(~is_choice) + 3:
            return None
        return Nearby(
            rng, self.cube, self.archive.at(rows), np.maximum(self.finest, self.cube.steps)
        )

    def _overall(self, order: np.ndarray) -> Overall:
        steps = _REFIT_STEPS * (self._told > _GROWTH_TO_REFIT * self._told_at_fit)
        model = Overall(self.cube, self.archive.at(order), self._settings, steps)
        if steps:
            self._settings, self._told_at_fit = model.settings, self._told
        return model

    def _seeds_of_start(
        self, rng: np.random.Generator, count: int, pending: np.ndarray
    ) -> np.ndarray:
        """They lie around a place that follows from its number, and share its choices."""
        centre = self.cube.uniform(np.random.default_rng(self.merits.start), 1)
        steps = _SIZE_OF_START * rng.standard_normal((count, self.cube.dim)) * ~self.cube.is_choice
        new = self.cube.snapped(centre + steps)
        new = new[self._are_new(new, pending)]
        self.merits.start_stall += count - len(new)
        return new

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
        first = np.argmin(reach)
        is_near = np.abs(places[:, first, None] - others[:, first]) <= reach[first]
        rows, columns = np.nonzero(is_near)
        for power in range(self.cube.dim.bit_length()):  # a few variables rule most pairs out
            some = slice(2**power - 1, 2 ** (power + 1) - 1)
            is_near = (np.abs(places[rows, some] - others[columns, some]) <= reach[some]).all(
                axis=1
            )
            rows, columns = rows[is_near], columns[is_near]
        twins = np.full(len(places), -1)
        twins[rows[::-1]] = columns[::-1]
        return twins

    def _are_new(self, places: np.ndarray, pending: np.ndarray) -> np.ndarray:
        is_first = self.twins(places, places) == np.arange(len(places))
        return is_first & (self.twins(places, np.vstack([self.archive.places, pending])) < 0)

    def _seem_sound(self, model: Nearby | Overall, candidates: np.ndarray) -> np.ndarray:
        """Which are nearer to a point that has a value than to one that has failed."""
        has_value = self.archive.has_value
        if has_value.all():
            return np.ones(len(candidates), bool)
        squares = squared_distances(*map(model.coordinates, (candidates, self.archive.places)))
        return has_value[squares.argmin(axis=1)]
