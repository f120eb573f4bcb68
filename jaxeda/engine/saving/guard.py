"""Telling whether a host objective is the one that a checkpoint was saved for, with few calls."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxeda.core import checks
from jaxeda.core.compat import enable_x64
from jaxeda.engine.problem_job import ProblemJob
from jaxeda.objective.inspection.captures import captures_of, changed
from jaxeda.store import files

Witnesses = list[tuple[np.ndarray, Any]]  # saved points with their values

_NOISE_PROBES = 3
_NOISE_RANGES = 10  # a saved value this many ranges from the fresh ones is not owed to noise


class ObjectiveGuard:
    """Keeps digests of all that the objective can reach, in the file `path`.

    A run may itself change what its objective reaches, such as a count of calls. So each thing
    may be as it was before the first run, or before or after the last. Only if one is otherwise
    is the objective called, at saved points. For a compiled objective the guard does nothing.
    """

    def __init__(self, path: Path, job: ProblemJob) -> None:
        self.path, self.job = path, job
        self.before = self._digests() if job.problem.host else {}
        self.first = self.before

    def _digests(self) -> dict[str, str]:
        call = self.job.call
        return captures_of(call.fn, call.args, call.further_parts).digests

    @property
    def has_notes(self) -> bool:
        """Whether digests of a host objective have been saved."""
        return bool(self.job.problem.host) and self.path.exists()

    def require_same(
        self, witnesses: Callable[[], Witnesses], advice: str = "Choose another folder"
    ) -> None:
        """Refuse an objective that has changed and gives other values."""
        if not self.has_notes:
            return
        saved = files.read_json(self.path, files.CHECKPOINT)
        known = [saved.get(moment, {}) for moment in ("first", "before", "after")]
        differing = set.intersection(*(changed(digests, self.before) for digests in known))
        if not differing:
            self.first = known[0]
            return
        if not (tried := witnesses()):
            return
        folder = self.path.parent
        what = min(differing, key=lambda path: (path.count("."), path))
        what = "its code" if what == "fn" else what.removeprefix("fn.")
        if difference := next(filter(None, (self._other_value(*pair) for pair in tried)), None):
            raise ValueError(
                f"{folder} holds a different study: the objective has changed ({what}), and "
                f"{difference}. {advice}"
            )
        checks.warn(
            f"the objective has changed ({what}) since {folder} was saved. It gives the same "
            "values at the saved points that were tried, so the runs go on"
        )

    def _other_value(self, point: np.ndarray, saved: Any) -> str | None:
        """`saved` is a value, or a row that also holds the excesses of the constraints."""
        precision = self.job.precision

        def values(count: int) -> np.ndarray:
            with enable_x64(precision == "float64"):
                found = self.job.call.values(np.tile(point, (count, 1))).astype(precision)
            return found.reshape(count, -1)[:, : np.size(saved)]

        fresh = values(1)
        same = np.isclose(fresh[0], saved, rtol=1e-12, atol=0, equal_nan=True)
        if same.all():
            return None
        fresh = np.vstack([fresh, values(_NOISE_PROBES)])
        if np.all(
            same | (abs(saved - fresh.mean(axis=0)) <= _NOISE_RANGES * np.ptp(fresh, axis=0))
        ):
            return None
        return f"at a saved point it gave {saved} there and gives {fresh[0].squeeze()} here"

    def note(self) -> None:
        """Save the digests, with those of this moment."""
        if self.job.problem.host:
            moments = {"first": self.first, "before": self.before, "after": self._digests()}
            files.write_json(self.path, files.CHECKPOINT, moments)
