"""The values of the last points, which spare a deterministic objective a second call."""

import itertools
from typing import Any

import numpy as np

from jaxeda.engine.calls.known import Known

_MOST_POINTS = 4096
_MOST_BYTES = 2**22
_CHECKS = 2
_CHECKS_IF_IN_DOUBT = 30  # noise with few outcomes often gives the same value twice
_ROUNDING = 8 * np.finfo(float).eps  # a saved value may come from another processor's sums


class Memory:
    """Whether the objective is deterministic is not known, so a few repeats are still paid for.

    These are the first ones, then one after 100 spared calls, one after 1,000, and so on. If one
    of them gives another value, the objective is noisy and no call is spared again.

    Args:
        in_doubt: Whether the objective seems to draw random numbers.
        notes: What `notes()` gave, if the run was saved.
        known: Points that are never paid for.
    """

    def __init__(
        self, like: np.ndarray, in_doubt: bool, notes: dict[str, np.ndarray], known: Known | None
    ) -> None:
        self._like = like[:0]
        self._room = max(len(like), min(_MOST_POINTS, _MOST_BYTES // like[0].nbytes))
        self._first_checks = _CHECKS_IF_IN_DOUBT if in_doubt else _CHECKS
        self._values: dict[bytes, Any] = {}  # numbers, or lists under constraints
        self._spared, self._agreed, self._disagreed = notes.get(
            "repeats", np.zeros(3, int)
        ).tolist()
        self._known = (
            {}
            if known is None
            else dict(zip(_keys(known.points), known.table.tolist(), strict=True))
        )
        if "points" in notes:
            self._values = dict(zip(_keys(notes["points"]), notes["values"].tolist(), strict=True))

    def sort_out(self, points: np.ndarray) -> tuple[list[int], list[int], list[Any]]:
        """The rows to evaluate now, the rows that need no call, and the values of the latter.

        The other rows depend on the outcome, and are to be sorted out again after it.
        """
        keys = _keys(points)
        if self._known and (rows := [row for row, key in enumerate(keys) if key in self._known]):
            return [], rows, [self._known[keys[row]] for row in rows]
        all_new = len(set(keys)) == len(keys) and self._values.keys().isdisjoint(keys)
        if all_new or self._disagreed:
            return list(range(len(keys))), [], []
        first_rows = {key: row for row, key in reversed(list(enumerate(keys)))}
        new = [row for key, row in first_rows.items() if key not in self._values]
        repeats = [row for row, key in enumerate(keys) if key in self._values]
        later_checks = self._agreed - self._first_checks
        if later_checks < 0 or self._spared >= 100 * 10**later_checks:
            return sorted(new + repeats[:1]), [], []
        self._spared += len(repeats)
        return sorted(new), repeats, [self._values[keys[row]] for row in repeats]

    def add(self, points: np.ndarray, values: np.ndarray) -> None:
        """Remember evaluations, and compare those that are repeats."""
        known = self._values
        for key, value in zip(_keys(points), values.tolist(), strict=True):
            if (old := known.pop(key, None)) is not None:
                same = old == value or np.allclose(old, value, _ROUNDING, atol=0, equal_nan=True)
                self._agreed += same
                self._disagreed += not same
            known[key] = value
        if len(known) > 2 * self._room:
            self._values = dict(itertools.islice(known.items(), len(known) - self._room, None))

    def notes(self) -> dict[str, np.ndarray]:
        """The arrays to save."""
        points = np.frombuffer(b"".join(self._values), self._like.dtype)
        return {
            "points": points.reshape(-1, self._like.shape[1]),
            "values": np.array(list(self._values.values()), float),
            "repeats": np.array([self._spared, self._agreed, self._disagreed], np.int64),
        }


def _keys(points: np.ndarray) -> list[bytes]:
    rows = np.ascontiguousarray(points)
    return rows.view(f"V{rows.itemsize * rows.shape[1]}")[:, 0].tolist()
