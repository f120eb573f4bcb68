"""The calls of one run, in a bounded amount of memory."""

import collections
import itertools
import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

LOG_BYTES = 2**25  # for all runs of a `run` or a `sweep` together
ABANDONED = "abandoned: the run ended while this call was under way"
# The columns of `numbers`. The readings of the constraints follow the value.
TICKET, STARTED, SECONDS, COUNTED, VALUE = range(5)

_MOST_LOOSE, _MOST_TURN_BYTES = 128, 2**18
_TURN_BYTES = 100  # of a call that is not yet in `Rows`, beside its point
_PARTS = 16  # a full log drops about one of so many
_TEXT_BYTES = 64  # what Python needs for a text, beside its letters


class Rows(NamedTuple):
    """Some calls.

    Attributes:
        numbers: (n, 5 + r). Tickets rise in the order in which calls begin. A call has `COUNTED`
            if it is one of the run's evaluations.
        texts: None, or for each call "" or JSON with its "extras" and its "error".
    """

    numbers: np.ndarray
    points: np.ndarray
    texts: Sequence[str] | None = None

    @property
    def bytes(self) -> int:
        """What they take in memory."""
        letters = sum(map(len, self.texts)) + _TEXT_BYTES * len(self.texts) if self.texts else 0
        return self.numbers.nbytes + self.points.nbytes + letters

    def at(self, places: np.ndarray) -> "Rows":
        """Those at these places."""
        texts = self.texts and [self.texts[place] for place in places.tolist()]
        return Rows(self.numbers[places], self.points[places], texts)


def joined_rows(parts: Sequence[Rows]) -> Rows:
    """One after another."""
    texts = None
    if any(part.texts for part in parts):
        texts = [text for part in parts for text in part.texts or [""] * len(part.numbers)]
    numbers, points, _ = zip(*parts, strict=True)
    return Rows(np.concatenate(numbers), np.concatenate(points), texts)


class Calls(NamedTuple):
    """The log of a run at one moment.

    Attributes:
        readings: The names of the columns after the first value: further ones, and constraints.
        dropped: How many earlier calls it no longer holds.
    """

    readings: tuple[str, ...]
    parts: tuple[Rows, ...]
    dropped: int

    @property
    def rows(self) -> Rows:
        """All, in the order in which they began."""
        rows = joined_rows(self.parts)
        return rows.at(np.argsort(rows.numbers[:, TICKET], kind="stable"))


class CallLog:
    """Beyond `room` bytes it drops its oldest calls.

    Attributes:
        count: Of all calls, the dropped ones too.
    """

    def __init__(self, readings: Sequence[str], dim: int, has_bits: bool, room: int) -> None:
        self.readings, self.count = tuple(readings), 0
        points = np.zeros((0, dim), np.uint8 if has_bits else np.float64)
        self.nothing = Rows(np.zeros((0, VALUE + 1 + len(readings))), points)
        self._room, self._bytes, self._dropped = room, 0, 0
        self._packed: collections.deque[Rows] = collections.deque()
        self._loose: list[Rows] = []
        self._loose_bytes = 0
        self._turns: list[tuple[int, list[float], np.ndarray, np.ndarray]] = []
        self._turn_bytes = 0

    def add_in_turn(
        self, ticket: int, times: list[float], measured: np.ndarray, points: np.ndarray
    ) -> None:
        """Add n calls that count and have no texts, and lie between n + 1 times.

        They become `Rows` many at a time, which is quicker.
        """
        self._turns.append((ticket, times, measured, points))
        self.count += len(points)
        self._turn_bytes += points.nbytes + _TURN_BYTES * len(times)
        if self._turn_bytes > min(_MOST_TURN_BYTES, self._room // _PARTS):
            self._convert_turns()

    def _convert_turns(self) -> None:
        if not self._turns:
            return
        firsts, times, measured, points = zip(*self._turns, strict=True)
        counts = np.fromiter(map(len, points), int)
        places, turns = np.arange(counts.sum()), np.repeat(np.arange(len(counts)), counts)
        tickets = places + (firsts - (counts.cumsum() - counts))[turns]
        moments = np.fromiter(itertools.chain(*times), float)
        started, ended = moments[places + turns], moments[places + turns + 1]
        columns = tickets, started, ended - started, np.ones(len(places)), np.concatenate(measured)
        self._turns, self._turn_bytes = [], 0
        self._keep(Rows(np.column_stack(columns), np.concatenate(points)))

    def add(self, rows: Rows) -> None:
        """The arrays must not be changed afterwards."""
        self._convert_turns()
        self.count += len(rows.numbers)
        self._keep(rows)

    def _keep(self, rows: Rows) -> None:
        self._loose.append(rows)
        self._loose_bytes += rows.bytes
        if len(self._loose) >= _MOST_LOOSE or self._loose_bytes > self._room // _PARTS:
            self._pack()

    def _narrowed(self, rows: Rows) -> Rows:
        return rows._replace(points=rows.points.astype(self.nothing.points.dtype, copy=False))

    def _pack(self) -> None:
        self._packed.append(self._narrowed(joined_rows(self._loose)))
        self._bytes += self._packed[-1].bytes
        self._loose, self._loose_bytes = [], 0
        while self._bytes > self._room - self._room // _PARTS:
            oldest = self._packed.popleft()
            self._bytes -= oldest.bytes
            self._dropped += len(oldest.numbers)

    def calls(self) -> Calls:
        """The log as it is now."""
        self._convert_turns()
        if len(self._loose) > 1:
            self._loose = [joined_rows(self._loose)]
        parts = self.nothing, *self._packed, *map(self._narrowed, self._loose)
        return Calls(self.readings, parts, self._dropped)

    def take_up(self, saved: Calls) -> None:
        """Go on from a log that was saved."""
        self.count = self._dropped = saved.dropped
        for rows in saved.parts:
            self.add(rows)


def log_arrays(logs: Sequence[Calls]) -> dict[str, np.ndarray]:
    """The logs of some runs of one job, for a file."""
    each = [log.rows for log in logs]
    rows = joined_rows(each)
    words = json.dumps({"readings": logs[0].readings, "texts": rows.texts}).encode()
    counts = [(len(own.numbers), log.dropped) for own, log in zip(each, logs, strict=True)]
    return {
        "numbers": rows.numbers,
        "points": rows.points,
        "counts": np.array(counts, np.int64),
        "words": np.frombuffer(words, np.uint8),
    }


def logs_from(arrays: dict[str, np.ndarray]) -> list[Calls]:
    """The way back from `log_arrays`."""
    words = json.loads(arrays["words"].tobytes())
    rows = Rows(arrays["numbers"], arrays["points"], words["texts"])
    counts, dropped = arrays["counts"].T
    places = np.split(np.arange(len(rows.numbers)), np.cumsum(counts)[:-1])
    return [
        Calls(tuple(words["readings"]), (rows.at(own),), lost)
        for own, lost in zip(places, dropped.tolist(), strict=True)
    ]
