"""Joining the runs of several results."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxeda.engine.calls.log import Calls
from jaxeda.engine.result import PER_RUN, History, Result
from jaxeda.engine.traces.trace import joined_traces


def _is_as_gathered(result: Result, seeds: np.ndarray | None) -> bool:
    own, counts = result.seeds, result.history.evaluations
    in_order = np.array_equal(own, np.unique(own) if seeds is None else seeds)
    return in_order and (counts.shape[1] == 1 or bool(np.any(counts[:, -2] < counts[:, -1])))


def gather(parts: Sequence[Result], seeds: np.ndarray | None = None) -> Result:
    """Join results of one job, keeping `seeds` in that order (by default all, ascending).

    Of two runs of one seed, the one that got further counts.
    """
    if len(parts) == 1 and _is_as_gathered(parts[0], seeds):
        return parts[0]
    spent = np.concatenate([part.evaluations for part in parts])
    furthest_first = np.argsort(-spent, kind="stable")
    all_seeds = np.concatenate([part.seeds for part in parts])
    present, places = np.unique(all_seeds[furthest_first], return_index=True)
    first_rows = furthest_first[places]
    rows = first_rows if seeds is None else first_rows[np.searchsorted(present, seeds)]
    return joined(parts, rows)


def joined(parts: Sequence[Result], rows: Any = slice(None)) -> Result:
    """These rows of all the runs of the parts, whatever their seeds."""

    def join(arrays: Sequence[np.ndarray]) -> np.ndarray:
        whole: np.ndarray = np.concatenate(arrays)[rows]
        return whole

    def widen(array: np.ndarray) -> np.ndarray:
        return array[:, np.minimum(np.arange(width), array.shape[1] - 1)]

    width = max(part.history.evaluations.shape[1] for part in parts)
    evaluations, values = (join([widen(part.history[i]) for part in parts]) for i in range(2))
    used = 1 + np.count_nonzero(evaluations < evaluations[:, -1:], axis=1).max()
    forms = [{(name, a.shape[1:]) for name, a in part.diagnostics.items()} for part in parts]
    shared = {name for name, _ in set.intersection(*forms)}
    traces = [part.trace for part in parts if part.trace is not None]
    names = [name for name in parts[0].diagnostics if name in shared]
    fronts = [front for part in parts for front in part._fronts or ()]
    return type(parts[-1])(
        **{name: join([getattr(part, name) for part in parts]) for name in PER_RUN},
        history=History(evaluations[:, :used], values[:, :used]),
        diagnostics={name: join([part.diagnostics[name] for part in parts]) for name in names},
        description=parts[-1].description,
        trace=joined_traces(traces, rows) if len(traces) == len(parts) else None,
        _space=parts[-1]._space,
        _calls=_joined_logs(parts, rows),
        _fronts=[fronts[row] for row in np.arange(len(fronts))[rows]] if fronts else None,
    )


def _joined_logs(parts: Sequence[Result], rows: Any) -> list[Calls] | None:
    """Runs that were saved without a log count as having dropped it."""
    if (like := next((part._calls[0] for part in parts if part._calls), None)) is None:
        return None
    empty = like._replace(parts=(like.parts[0].at(np.zeros(0, int)),))
    logs = [
        log
        for part in parts
        for log in part._calls or [empty._replace(dropped=n) for n in part.evaluations.tolist()]
    ]
    return [logs[row] for row in np.arange(len(logs))[rows]]
