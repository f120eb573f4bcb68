"""The progress bar: what a call is waiting for, how far it has come, and its best value."""

import sys
import threading
import time
import warnings
from typing import Any, NamedTuple, Self

import numpy as np

from jaxeda.engine.result import Result, best_run, best_value_of, order_of_runs

_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {unit} [{elapsed}<{remaining}]"
_DELAY_SECONDS = 1.0


class Best(NamedTuple):
    """The best point of some runs. Lower is better, field by field."""

    has_no_value: bool = True
    violation: float = np.inf
    cost: float = np.inf
    value: float = np.nan

    def __str__(self) -> str:
        if self.has_no_value:
            return "no value yet"
        if self.violation > 0:
            return "no feasible point yet"
        return "a front" if np.isnan(self.value) else f"best {self.value:.6g}"


class Progress:
    """With `show=None` the bar appears in terminals and notebooks only, once there is a wait.

    Args:
        runs: Those of all jobs. The evaluations and the best value are those of the present job.
    """

    def __init__(self, label: str, runs: int, show: bool | None) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self.is_shown = watched if show is None else show
        self._label, self._runs, self._stays = label, runs, bool(show)
        self._due = time.monotonic() + (0 if show else _DELAY_SECONDS)
        self._bar: Any = None
        self._lock = threading.RLock()
        self._done, self._evaluations, self._best = 0.0, 0, Best()
        self._is_compiling, self._shows_best = False, True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        if self._bar is not None:
            self._bar.close()

    def begin(self, label: str, shows_best: bool = True) -> None:
        """Go on to other jobs. Those of several problems have no best value in common."""
        self._label, self._evaluations, self._best = label, 0, Best()
        self._shows_best = shows_best

    def compiling(self) -> None:
        """Say so at once, since nothing else will happen for seconds."""
        self._is_compiling, self._due = True, 0
        self._draw(now=True)

    def compiled(self) -> None:
        """The runs begin or go on. The wait does not count in the time that they are given."""
        if self._is_compiling and self._bar is not None:
            self._is_compiling = False
            self._bar.unpause()
            self._draw(now=True)
        self._is_compiling = False

    def add(self, runs: float, evaluations: int, best: Best) -> None:
        """Count so many runs' worth of work."""
        with self._lock:
            self._done = min(self._done + runs, self._runs)
            self._evaluations += evaluations
            self._best = min(self._best, best)
            self._draw()

    def add_finished(self, result: Result) -> None:
        """Count runs that were made earlier or elsewhere."""
        if self.is_shown:
            has_no_value, violation, cost = order_of_runs(result)[best_run(result)]
            best = Best(bool(has_no_value), violation, cost, best_value_of(result))
            self.add(len(result.seeds), int(result.evaluations.sum()), best)

    def _draw(self, now: bool = False) -> None:
        if not self.is_shown or time.monotonic() < self._due:
            return
        with self._lock:
            found = f"{self._evaluations:,} evaluations" + f", {self._best}" * self._shows_best
            news = "compiling" if self._is_compiling else found
            if self._bar is None:
                self._bar = self._new_bar(news)
            self._bar.desc, self._bar.unit = self._label, news
            self._bar.update(max(self._done - self._bar.n - 1e-9, 0))
            if now:
                self._bar.refresh()

    def _new_bar(self, news: str) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # without ipywidgets, tqdm warns and draws text instead
            from tqdm.auto import tqdm

        return tqdm(
            desc=self._label,
            total=self._runs,
            initial=self._done,
            unit=news,
            miniters=0,
            leave=self._stays,
            bar_format=_FORMAT,
        )
