"""One run that gives any number of points, and takes late, missing and foreign values."""

import json
from typing import Any, NamedTuple

import numpy as np

from jaxeda.engine.desk.cube import cube_of
from jaxeda.engine.desk.front_proposer import FrontProposer
from jaxeda.engine.desk.kriging import on_small_matrices
from jaxeda.engine.desk.merits import ALGORITHM, FOREIGN
from jaxeda.engine.desk.proposer import Proposer
from jaxeda.engine.host.memory import Memory
from jaxeda.engine.host.session import Session
from jaxeda.store.files import prefixed, under

_NO_ROW = -1
_MOST_ROUNDING = 0.1  # of a variable's range
_KEPT_ROUNDINGS = 32
_MOST_IDLE_ROUNDS = 30  # in one call of `ask`
_OVERDUE = 10  # times the most points that were out at once
_MOST_SCREENINGS = 10
_MOST_FILLINGS, _DRAWS = 30, 100


class Pending(NamedTuple):
    """The points that have been given out and not been told.

    Attributes:
        rows: That of each in the algorithm's batch, if it has one.
        sources: Who has proposed each.
        overtaken: How many points that were given out later have been told.
    """

    points: np.ndarray
    rows: np.ndarray
    sources: np.ndarray
    overtaken: np.ndarray

    def at(self, which: np.ndarray) -> "Pending":
        """Some of them."""
        return Pending(*(column[which] for column in self))


class Desk:
    """The algorithm's own points, and those of a `Proposer` while it waits for their values.

    Args:
        algorithm_leads: Whether its points always come first, and not only as they deserve.
        notes: Those of the saved run, if any.
    """

    def __init__(
        self, session: Session, memory: Memory, algorithm_leads: bool, notes: dict[str, np.ndarray]
    ) -> None:
        self.session, self.memory = session, memory
        self._job, notes = session.program.job, under("desk.", notes)
        self._cube = cube = cube_of(self._job)
        criteria, saved = self._job.criteria, under("proposer.", notes)
        self._proposer = (
            Proposer(cube, criteria.constraints, saved)
            if criteria.objectives == 1
            else FrontProposer(cube, criteria, saved)
        )
        self._leads = algorithm_leads or not self._proposer.has_models
        self._rng = np.random.default_rng(int(session.seeds[0]))
        self.pending = Pending(session.round.points[:0], *np.zeros((3, 0), int))
        self._roundings, self._most_out, self._credit = np.zeros((0, cube.dim)), 1, 1.0
        if notes:
            self.pending = Pending(*(notes[f"pending.{name}"] for name in Pending._fields))
            self._note_roundings(notes["roundings"])
            state, self._most_out, self._credit = json.loads(notes["state"].tobytes())
            self._rng.bit_generator.state = state
        elif self._job.known is not None:
            self.learn(*self._job.known)

    def notes(self) -> dict[str, np.ndarray]:
        """The arrays to save."""
        state = json.dumps([self._rng.bit_generator.state, self._most_out, self._credit]).encode()
        notes: dict[str, Any] = {
            "state": np.frombuffer(state, np.uint8),
            "roundings": self._roundings,
        }
        notes |= prefixed("pending.", self.pending._asdict())
        return prefixed("desk.", notes | prefixed("proposer.", self._proposer.notes()))

    def learn(
        self, points: np.ndarray, table: np.ndarray, sources: np.ndarray | None = None
    ) -> None:
        """Let the models know of evaluations that the run has counted, or need not count."""
        costs = self._signed(table.reshape(len(table), -1))
        sources = np.full(len(points), FOREIGN) if sources is None else sources
        self._proposer.add(self._cube.places(points), costs, sources)

    def _signed(self, table: np.ndarray) -> np.ndarray:
        return self._job.criteria.outcome(table).signed(self._job.sign).table

    # Asking.

    def ask(self, count: int, repeats: bool) -> np.ndarray:
        """So many points. Without `repeats` there are fewer, if no new ones are found."""
        before = len(self.pending.rows)

        def left() -> int:
            return before + count - len(self.pending.rows)

        share = 1 if self._leads else self._proposer.merits.share_of_algorithm
        self._credit = min(self._credit + share * count, count + 1)
        self._give_rows(
            self._open_rows()[: count if self._leads else min(int(self._credit), count)]
        )
        self._credit -= count - left()
        for _ in range(_MOST_SCREENINGS):
            if not (left() and self._give_proposed(left())):
                break
        for _ in range(_MOST_FILLINGS if repeats else 1):
            if left():
                self._give_rows(self._open_rows()[: left()])
            if left() and repeats:
                self._give_any(left())
        if left() and repeats:
            self._give_again(left())
        in_time = int(np.sum(self.pending.overtaken <= self._most_out))
        self._most_out = max(self._most_out, count, in_time)
        return self.pending.points[before:].copy()

    def ask_for_batch(self) -> np.ndarray:
        """All points for which the algorithm waits, whether they are out or not; at least one."""
        self._give_rows(self._open_rows())
        points = self.pending.points[self.pending.rows != _NO_ROW]
        self._most_out = max(self._most_out, len(points))
        return points if len(points) else self.ask(1, repeats=True)

    def give_batch(self) -> None:
        """Count those rows as out that the algorithm waits for, as after a plain `ask`."""
        self._give_rows(self.session.round.waiting.nonzero()[0])
        self._most_out = max(self._most_out, len(self.pending.rows))

    def _give(self, points: np.ndarray, rows: np.ndarray | int, sources: np.ndarray | int) -> None:
        new = points, *(np.broadcast_to(column, len(points)) for column in (rows, sources, 0))
        self.pending = Pending(*map(np.concatenate, zip(self.pending, new, strict=True)))

    def _give_rows(self, rows: np.ndarray) -> None:
        self._give(self.session.round.points[rows], rows, ALGORITHM)

    def _give_proposed(self, count: int) -> bool:
        """False if there are no new points."""
        with on_small_matrices():
            places, sources = self._proposer.propose(
                self._rng, count, self._cube.places(self.pending.points)
            )
        points = self._cube.points(places)
        barred, table = self._barred(points)
        if len(barred):
            self.learn(points[barred], table, sources[barred])
        self._give(np.delete(points, barred, axis=0), _NO_ROW, np.delete(sources, barred))
        return bool(len(points))

    def _give_any(self, count: int) -> None:
        """Random points, unless they are barred."""
        points = self._cube.points(self._cube.uniform(self._rng, max(count, _DRAWS)))
        self._give(np.delete(points, self._barred(points)[0], axis=0)[:count], _NO_ROW, FOREIGN)

    def _give_again(self, count: int) -> None:
        archive = self._proposer.archive
        points = np.vstack([self.pending.points, self._cube.points(archive.places[archive.order])])
        if not len(points := np.delete(points, self._barred(points)[0], axis=0)):
            raise ValueError("ask has found no point that meets the constraints. Give one as x0")
        self._give(points[np.arange(count) % len(points)], _NO_ROW, FOREIGN)

    def _barred(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points at which the objective must not be called, and their table."""
        call = self._job.call
        return call.barred(points) if call.has_guards else (np.zeros(0, int), np.zeros(0))

    def _open_rows(self) -> np.ndarray:
        """The rows of the algorithm's batch that need a call and are not out."""
        session = self.session
        for _ in range(_MOST_IDLE_ROUNDS):
            while len(rows := np.setdiff1d(session.round.waiting.nonzero()[0], self.pending.rows)):
                if (needed := self._without_answered(rows)) is not None:
                    return needed
            if not session.round.is_complete or session.has_ended():
                break
            session.tell()
        return np.zeros(0, int)

    def _without_answered(self, rows: np.ndarray) -> np.ndarray | None:
        """Answer those rows that need no call, or else give those that do."""
        points = self.session.round.points[rows]
        answered, table = self._barred(points)
        if len(answered):
            self.session.note_barred(rows[answered], table)
            return None
        if self._cube.has_steps or self._proposer.finest.any():
            archive = self._proposer.archive
            twins = self._proposer.twins(self._cube.places(points), archive.places)
            answered = np.flatnonzero(twins >= 0)
            table = self._signed(archive.table[twins[answered]])
        if not len(answered):
            to_call, spared, values = self.memory.sort_out(points)
            if not spared:
                places, out = map(self._cube.places, (points[to_call], self.pending.points))
                return rows[to_call][self._proposer.twins(places, out) < 0]
            answered, table = np.array(spared), np.array(values)
        self._answer(rows[answered], table)
        return None

    def _answer(self, rows: np.ndarray, table: np.ndarray) -> None:
        self.session.note(rows, table.reshape(self._job.criteria.shape(len(rows))), paid=False)

    # Telling.

    def tell(
        self, points: np.ndarray, table: np.ndarray, exact: bool = False, may_be_best: Any = True
    ) -> None:
        """Take any points of the space, with the table of their outcome in the user's sign.

        Unless they are `exact`, one that lies near a pending point is taken for that, rounded.
        """
        asked = self._matches(points, exact)
        is_asked = asked >= 0
        own, sources = self.pending.at(asked[is_asked]), np.full(len(points), FOREIGN)
        sources[is_asked] = own.sources
        self.session.count(self.session.genes_of(points), np.where(may_be_best, table.T, np.nan).T)
        self.memory.add(points, table)
        self._note_roundings(
            np.abs(self._cube.places(points[is_asked]) - self._cube.places(own.points))
        )
        self.learn(points, table, sources)
        if (has_row := own.rows != _NO_ROW).any():
            self._answer(own.rows[has_row], table[is_asked][has_row])
        places = np.arange(len(self.pending.rows))
        later = len(asked) - np.searchsorted(np.sort(asked), places, "right")
        self.pending = self.pending._replace(overtaken=self.pending.overtaken + later)
        self.pending = self.pending.at(np.setdiff1d(places, asked))
        self._give_up(self.pending.overtaken > _OVERDUE * self._most_out)
        if self.session.round.is_complete:
            self.session.tell()

    def _give_up(self, is_lost: np.ndarray) -> None:
        """These pending points count as failed for the algorithm. They may still be told."""
        rows = self.pending.rows[is_lost & (self.pending.rows != _NO_ROW)]
        if len(rows):
            self._answer(rows, np.full(self._job.criteria.shape(len(rows)), np.nan))
        self.pending = self.pending.at(~is_lost)

    def take_back(self) -> None:
        """No pending point will be told, so the algorithm's are given out again."""
        self.pending = self.pending.at(np.zeros(0, int))

    def _matches(self, points: np.ndarray, exact: bool) -> np.ndarray:
        """For each point, the pending one that it is, or is a rounded form of; or else -1."""
        matches, free = np.full(len(points), -1), np.ones(len(self.pending.rows), bool)
        places_of: dict[bytes, list[int]] = {}
        for place, point in enumerate(self.pending.points):
            places_of.setdefault(point.tobytes(), []).append(place)
        for row, point in enumerate(points):
            if same := places_of.get(point.tobytes()):
                matches[row] = same.pop(0)
                free[matches[row]] = False
        pending = self._cube.places(self.pending.points)
        for row in np.flatnonzero(matches < 0).tolist() if free.any() and not exact else ():
            offsets = np.abs(pending - self._cube.places(points[row, None]))
            distances = np.where(self._cube.is_choice, offsets > 0, offsets).max(axis=1)
            distances[~free] = np.inf
            if distances.min() <= _MOST_ROUNDING:
                matches[row] = distances.argmin()
                free[matches[row]] = False
        return matches

    def _note_roundings(self, new: np.ndarray) -> None:
        """Rounding to steps moves a number by a quarter of a step, in the median."""
        self._roundings = np.vstack([self._roundings, new])[-_KEPT_ROUNDINGS:]
        if len(self._roundings) >= 3:
            self._proposer.finest = 4 * np.median(self._roundings, axis=0)
