"""The runs of a chunk as results, in the user's terms."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxeda.engine.assessment import assessment_in, has_begun
from jaxeda.engine.chunk import Chunk, named_leaves
from jaxeda.engine.front import Members, best_first
from jaxeda.engine.front_result import result_class
from jaxeda.engine.history import COUNTS
from jaxeda.engine.job import ENDLESS, Job
from jaxeda.engine.result import (
    INFEASIBLE,
    NO_VALID_VALUE,
    RECOMMENDED,
    VIOLATION,
    History,
    Recommendation,
    Result,
    completed,
)
from jaxeda.engine.tolerance import verdict_in
from jaxeda.engine.traces.log import trace_of
from jaxeda.kernels.archive import Archive
from jaxeda.kernels.arrays import take
from jaxeda.kernels.thinning import far_apart


class Reading:
    """What the host knows of all lanes of a chunk, from which each job takes its own."""

    def __init__(self, chunk: Chunk, status: np.ndarray) -> None:
        self._chunk = chunk
        self._record = record = jax.tree.map(np.asarray, chunk.runs.record)
        recommended, own = assessment_in(chunk.runs.diagnostics)
        reported = named_leaves(verdict_in(own).diagnostics)
        reported |= named_leaves({RECOMMENDED[:-1]: recommended})
        self._diagnostics = {name: np.asarray(leaf) for name, leaf in reported.items()}
        self._valid = record.cost < np.inf
        if record.violation is not None:
            status = np.where(record.violation > 0, INFEASIBLE, status)
        self._status = np.where(self._valid, status, NO_VALID_VALUE)

        if record.archive is None:
            self._read_histories()

    def _read_histories(self) -> None:
        chunk, record = self._chunk, self._record
        spent = chunk.totals.evaluations
        counts = np.append(COUNTS[spent.max(where=chunk.is_used, initial=0) > COUNTS], ENDLESS)
        history = np.pad(record.history[:, : counts.size - 1], ((0, 0), (0, 1)))
        is_passed = counts[None] < spent[:, None]
        self._widths = 1 + is_passed.sum(axis=1)
        self._counts = np.minimum(counts[None], spent[:, None])
        self._history = _or_nan(np.where(is_passed, history, record.feasible_cost[:, None]))
        self._costs = _or_nan(record.cost)

    def by_job(self, read: Callable[[int, np.ndarray], Result]) -> dict[int, Result]:
        """`read(number, lanes)` for each job that has runs here."""
        lanes = np.flatnonzero(self._chunk.is_used)
        lanes = lanes[np.argsort(self._chunk.jobs[lanes], kind="stable")]
        numbers, firsts = np.unique(self._chunk.jobs[lanes], return_index=True)
        parts = zip(numbers.tolist(), np.split(lanes, firsts[1:]), strict=False)
        return {number: read(number, own) for number, own in parts}

    def result(self, job: Job, lanes: np.ndarray, description: dict[str, Any]) -> Result:
        """The runs in these lanes, which are those of one job."""
        chunk, record, problem = self._chunk, self._record, job.problem
        diagnostics = _in_users_terms({k: a[lanes] for k, a in self._diagnostics.items()}, job)
        if record.violation is not None:
            violation = np.where(self._valid[lanes], record.violation[lanes], np.nan)
            diagnostics[VIOLATION] = violation.astype(np.float64)
        best = self._best_points if record.archive is None else self._fronts
        found = result_class(description)(
            seeds=chunk.seeds[lanes],
            evaluations=chunk.totals.evaluations[lanes],
            generations=chunk.totals.generations[lanes] + chunk.mid_round,
            found_at=chunk.totals.found_at[lanes],
            status=self._status[lanes],
            diagnostics=diagnostics,
            description=description,
            trace=None if chunk.logs is None else trace_of(chunk.logs[lanes]),
            _calls=chunk.calls and [chunk.calls],
            **best(job, lanes),
        )
        return completed(found, problem)

    def _best_points(self, job: Job, lanes: np.ndarray) -> dict[str, Any]:
        width = self._widths[lanes].max()
        values = job.sign * self._history[lanes, :width] + 0.0
        return {
            "best_value": job.sign * self._costs[lanes] + 0.0,
            "best_x": _rows_of(job, self._record.genes[lanes], self._valid[lanes]),
            "history": History(self._counts[lanes, :width], values),
        }

    def _fronts(self, job: Job, lanes: np.ndarray) -> dict[str, Any]:
        """Where a front is empty, the least violating point stands for the best of each kind."""
        fronts = [_members_of(job, take(self._record.archive, lane)) for lane in lanes]
        nearest = _rows_of(job, self._record.genes[lanes], self._valid[lanes])
        best_x = np.repeat(nearest[:, None], len(job.sign), axis=1)
        best_value = np.full(best_x.shape[:2], np.nan, job.precision)
        for run, (rows, values) in enumerate(fronts):
            if len(rows):
                ends = np.argmin(job.sign * values, axis=0)
                best_x[run], best_value[run] = rows[ends], values[ends].diagonal()
        history = History(self._chunk.totals.evaluations[lanes, None], best_value[:, None])
        return {"best_value": best_value, "best_x": best_x, "history": history, "_fronts": fronts}


def _rows_of(job: Job, genes: np.ndarray, found: np.ndarray) -> np.ndarray:
    dtype = float if job.search.coding else job.precision  # a fixed value may need float64
    rows = job.problem.space.reported(job.search.points_of(genes), found, dtype)
    return job.problem.repair(rows) if job.problem.repair and len(rows) else rows


def _members_of(job: Job, archive: Archive) -> Members:
    assert job.front_size is not None
    places = np.flatnonzero(archive.is_held)
    places = places[best_first(archive.costs[places])]
    if len(places) > job.front_size:
        places = places[far_apart(archive.costs[places], job.front_size)]
    rows = _rows_of(job, archive.genes[places], np.ones(len(places), bool))
    return Members(rows, job.sign * archive.costs[places] + 0.0)


def _or_nan(costs: np.ndarray) -> np.ndarray:
    return np.where(costs < np.inf, costs, np.nan)


def _unmeasured_mean(diagnostics: dict[str, Any], job: Job) -> dict[str, Any]:
    """The recommendation of a run that may be noisy, where no assessment has been made."""
    if job.criteria.constraints or not (job.problem.host or job.problem.noisy):
        return {}
    unknown = np.where(has_begun(diagnostics["mean"]), np.nan, 0)
    made = Recommendation(diagnostics["mean"], unknown, unknown, np.zeros(len(unknown), np.int32))
    return named_leaves({RECOMMENDED[:-1]: made})


def _in_users_terms(diagnostics: dict[str, Any], job: Job) -> dict[str, Any]:
    """The diagnostics with the user's sign, and with places for the fixed variables."""
    traits = job.traits
    diagnostics = traits.describe(diagnostics)
    if traits.centred and not job.front_size:
        diagnostics = _unmeasured_mean(diagnostics, job) | diagnostics
        diagnostics["mean"] = job.search.points_of(diagnostics["mean"])
    if RECOMMENDED + "x" in diagnostics:
        points = job.search.points_of(diagnostics[RECOMMENDED + "x"])
        diagnostics[RECOMMENDED + "x"] = (
            job.problem.repair(points) if job.problem.repair else points
        )
        diagnostics[RECOMMENDED + "mean"] = job.sign * diagnostics[RECOMMENDED + "mean"]
    fixed = job.search.fixed
    if fixed is None:
        return diagnostics
    axes = traits.variable_axes
    return {name: fixed.spread(a, axes.get(name, 0)) for name, a in diagnostics.items()}
