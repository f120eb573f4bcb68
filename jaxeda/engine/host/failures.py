"""What becomes of calls that fail: the option `on_error`."""

import contextlib
import traceback
from concurrent.futures import BrokenExecutor
from typing import Any

import numpy as np

from jaxeda.engine.calls.log import ABANDONED
from jaxeda.engine.host.pools import Abandoned, BrokenPool
from jaxeda.engine.job import Job

_MOST_WITHOUT_SUCCESS = 20
_LONGEST_CAUSE = 2000


def cause_of(error: BaseException) -> str:
    """What the log says."""
    if isinstance(error, Abandoned):
        return ABANDONED
    error = error.args[0] if isinstance(error, BrokenPool) else error
    summary = traceback.TracebackException(type(error), error, None)
    summary.__notes__ = None
    return "".join(summary.format_exception_only()).strip()[:_LONGEST_CAUSE]


def _is_of_the_call(error: BaseException) -> bool:
    return isinstance(error, Exception | SystemExit) and not isinstance(error, BrokenPool)


def shown(point: Any) -> str:
    """A point with all its digits."""
    if isinstance(point, np.ndarray):
        return np.array2string(
            point, separator=", ", floatmode="unique", threshold=100, max_line_width=10**6
        )
    return f"{point!r:.2000}"


class Failures:
    """Those of one run.

    Attributes:
        has_success: Whether any call has given a value.
        fatal: The error that is to end the run, once the calls under way have ended.
    """

    def __init__(self, job: Job, has_success: bool) -> None:
        self._skips, self._form = job.on_error == "skip", job.problem.space.form
        self.has_success = has_success
        self.fatal: BaseException | None = None
        self._first: tuple[BaseException, np.ndarray] | None = None
        self._count = 0

    def skips(self, error: BaseException) -> bool:
        """Whether a call with this error counts as a failed evaluation."""
        return self._skips and _is_of_the_call(error)

    def add(self, error: BaseException, points: np.ndarray) -> None:
        """Take the error of a call at one point, or at several."""
        if self.skips(error):
            self._first, self._count = self._first or (error, points), self._count + 1
        elif self.fatal is None and not isinstance(error, Abandoned):
            self.fatal = self._explained(error, points)

    def _at(self, points: np.ndarray) -> str:
        points = points[0] if points.shape[:-1] == (1,) else points
        return f"x = {shown(points if self._form is None else self._form(points))}"

    def _explained(self, error: BaseException, points: np.ndarray) -> BaseException:
        if _is_of_the_call(error):
            advice = "With on_error='skip', such a call counts as failed and the search goes on"
            return _noted(error, f"The call at {self._at(points)} failed. {advice}.")
        error = error.args[0] if isinstance(error, BrokenPool) else error
        if not isinstance(error, BrokenExecutor):
            return error
        return _noted(
            error,
            f"The pool broke during the call at {self._at(points)}, or one beside it. With workers "
            "as a count and on_error='skip', the search goes on after a death.",
        )

    @property
    def seem_hopeless(self) -> bool:
        """Whether so many calls have failed, and none has not, that the run is to end."""
        return not self.has_success and self._count >= _MOST_WITHOUT_SUCCESS

    def require_success(self) -> None:
        """Raise the first error, if all calls have failed."""
        if self._first and not self.has_success:
            error, points = self._first
            note = f"All {self._count} calls have failed, the first at {self._at(points)}."
            raise _noted(error, f"{note} If that is as it should be, give an x0 that works.")


def remarks_on(error: BaseException) -> list[str]:
    """Those of its notes that say at which point it was raised."""
    starts = "The call at x", "The pool broke", "All "
    return [note for note in getattr(error, "__notes__", ()) if note.startswith(starts)]


def _noted(error: BaseException, note: str) -> BaseException:
    """The error of a death or a timeout is ours, and says all in its message."""
    is_ours = error.__traceback__ is None and not hasattr(error, "__notes__")
    if is_ours and isinstance(error, BrokenExecutor | TimeoutError):
        return type(error)(f"{error}. {note}")
    with contextlib.suppress(AttributeError):  # an exception may be frozen
        error.add_note(note)
    return error
