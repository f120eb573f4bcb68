"""The log of a run, in memory and in its checkpoint, and the calls that it spares after a kill."""

import collections

import numpy as np

from jaxeda.engine.calls.log import COUNTED, TICKET, VALUE, CallLog, Rows
from jaxeda.engine.calls.log_file import LogFile


class Ledger:
    """A call is *unclaimed* if it is in the file, but not yet in the state of the run.

    Args:
        notes: What `notes()` gave, if the run was saved.

    Attributes:
        tickets: How many have been given out.
    """

    def __init__(self, log: CallLog, file: LogFile | None, notes: dict[str, np.ndarray]) -> None:
        self.log, self.file, self.tickets = log, file, 0
        self._unclaimed: dict[bytes, collections.deque[tuple[int, np.ndarray]]] = {}
        if self.file:
            left = set(notes.get("unclaimed", np.zeros(0)).tolist())
            for rows in self.file if self.file.fits(log) else ():
                self._take_up(rows, int(notes.get("logged", 0)), left)
            self.file.open(log)

    def _take_up(self, rows: Rows, logged: int, left: set[int]) -> None:
        first = self.log.count
        self.log.add(rows)
        self.tickets = max(self.tickets, int(rows.numbers[:, TICKET].max()) + 1)
        for place in range(len(rows.numbers)) if left or self.log.count > logged else ():
            number = first + place
            if rows.numbers[place, COUNTED] and (number >= logged or number in left):
                calls = self._unclaimed.setdefault(_key(rows.points[place]), collections.deque())
                calls.append((number, rows.numbers[place, VALUE:]))

    @property
    def has_unclaimed(self) -> bool:
        """Whether `claim` may find anything."""
        return bool(self._unclaimed)

    def unclaimed_points(self) -> np.ndarray:
        """(n, dim), in the order of their calls."""
        found = sorted((n, key) for key, calls in self._unclaimed.items() for n, _ in calls)
        return np.array([np.frombuffer(key) for _, key in found])

    def claim(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The places of those points that have an unclaimed call, and what it measured."""
        places, measured = [], []
        for place, key in enumerate(map(_key, points)):
            if calls := self._unclaimed.get(key):
                places.append(place)
                measured.append(calls.popleft()[1])
                if not calls:
                    del self._unclaimed[key]
        return np.array(places, int), np.array(measured)

    def notes(self) -> dict[str, np.ndarray]:
        """The arrays to save."""
        left = [number for calls in self._unclaimed.values() for number, _ in calls]
        return {"logged": np.array(self.log.count), "unclaimed": np.array(left, np.int64)}

    def close(self) -> None:
        """No call comes after this."""
        if self.file:
            self.file.close()


def _key(point: np.ndarray) -> bytes:
    return point.astype(float).tobytes()
