"""The host's account of a chunk of runs: what each has spent, may spend, and why it ended."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxeda.engine.curve import MARKS
from jaxeda.engine.display.progress import Best
from jaxeda.engine.job import ENDLESS, Job
from jaxeda.engine.loop import SEGMENT_LIMIT, Allowance, Run, Spent
from jaxeda.engine.result import INFEASIBLE, RECOMMENDED, VIOLATION, History, Result, completed
from jaxeda.engine.tolerance import verdict_in
from jaxeda.protocol.outcome import expanded

PADDING = -1  # the seed of a lane that only fills a chunk
IDLE_ROUNDS = 1000  # a run on the host ends after this many rounds that held no new point


@dataclasses.dataclass(frozen=True)
class Chunk:
    """Runs on the device, with their int64 totals and the seconds that they have had.

    `notes` holds what only a run on the host has, such as the costs of a batch that it is amid.
    """

    seeds: np.ndarray
    runs: Run
    totals: Spent
    seconds: float = 0.0
    notes: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    @property
    def mid_round(self) -> bool:
        """Whether a part of the present batch has been evaluated."""
        return "waiting" in self.notes

    def with_lanes_of(self, other: "Chunk", lanes: np.ndarray) -> "Chunk":
        """The chunk with those runs, for which `lanes` is true, as they are in `other`."""
        if not lanes.any():
            return self

        def choose(theirs: Any, ours: Any) -> np.ndarray:
            return np.where(lanes.reshape(-1, *[1] * (ours.ndim - 1)), theirs, ours)

        runs, totals = jax.tree.map(choose, (other.runs, other.totals), (self.runs, self.totals))
        return Chunk(self.seeds, runs, totals, self.seconds)

    def after(self, runs: Run, spent: Spent, seconds: float) -> "Chunk":
        """The chunk once a segment has been added."""
        old = self.totals
        totals = Spent(
            old.evaluations + spent.evaluations,
            old.generations + spent.generations,
            np.where(spent.found_at > 0, old.evaluations + spent.found_at, old.found_at),
        )
        return Chunk(self.seeds, runs, totals, self.seconds + seconds)

    def allowance(
        self, evaluations: Any, generations: Any, patience: int | None = None
    ) -> Allowance:
        """The most of these amounts that one segment can count. Padding gets nothing."""

        def counted(amount: Any) -> np.ndarray:
            return np.clip(amount + np.zeros_like(self.seeds), 0, SEGMENT_LIMIT).astype(np.int32)

        marks = MARKS[None] - self.totals.evaluations[:, None]
        patience = min(patience or ENDLESS, ENDLESS)
        return Allowance(
            evaluations=counted(np.where(self.seeds == PADDING, 0, evaluations)),
            generations=counted(generations),
            marks=np.clip(marks, 0, SEGMENT_LIMIT + 1).astype(np.int32),
            patience=counted(patience),
            first_patience=counted(patience - self._since_gain),
        )

    @property
    def _since_gain(self) -> np.ndarray:
        return self.totals.evaluations - self.totals.found_at

    def left(self, job: Job) -> tuple[np.ndarray, np.ndarray]:
        """The evaluations and generations that each run's search has left."""
        return (
            job.budget - job.polish_budget - self.totals.evaluations,
            min(job.max_generations or ENDLESS, ENDLESS) - self.totals.generations,
        )

    def status(self, job: Job, otherwise: str = "") -> np.ndarray:
        """Why each run has ended, or `otherwise` if it has not.

        The target and the patience count at the end of a round, or when the run stops anyway.
        """
        evaluations, generations = self.left(job)
        judged = (evaluations <= 0) | (otherwise == "max_seconds") | (not self.mid_round)
        converged = verdict_in(self.runs.diagnostics).converged
        reasons = {
            "padding": self.seeds == PADDING,
            "target": judged & (np.asarray(self.runs.best_cost) <= job.goal.target),
            "converged": np.zeros(len(self.seeds), bool) if converged is None else converged,
            "max_evaluations": evaluations <= 0,
            "max_generations": generations <= 0,
            "patience": judged & (self._since_gain >= min(job.patience or ENDLESS, ENDLESS)),
            "exhausted": np.full(len(self.seeds), self.notes.get("idle_rounds", 0) >= IDLE_ROUNDS),
        }
        return np.select(list(reasons.values()), list(reasons), default=otherwise)

    def progress(self, job: Job) -> float:
        """How many runs' worth of work is done."""
        share = np.maximum(
            self.totals.evaluations / job.budget,
            self.totals.generations / (job.max_generations or ENDLESS),
        )
        return float(np.where(self.status(job) == "", share, 1)[self.seeds != PADDING].sum())

    def best(self, job: Job) -> Best:
        """The best point of all runs."""
        costs = np.where(self.seeds == PADDING, np.inf, self.runs.best_cost)
        row, outcomes = costs.argmin(), self.runs.best_outcome
        cost, violation = (costs[row], 0) if outcomes is None else np.asarray(outcomes)[row]
        return Best(costs[row] == np.inf, violation, cost, job.sign * cost + 0.0)

    def result(self, job: Job, status: np.ndarray, description: dict[str, Any]) -> Result:
        """The runs, in the user's terms."""
        kept, problem = self.seeds != PADDING, job.problem
        runs = self.runs._replace(state=None, key=None)
        runs, totals = jax.tree.map(lambda leaf: np.asarray(leaf)[kept], (runs, self.totals))
        valid = runs.best_cost < np.inf
        dtype = float if job.search.coding else job.precision  # a fixed value may need float64
        best_x = problem.space.reported(job.search.points_of(runs.best_genes), valid, dtype)

        marks = np.append(MARKS[totals.evaluations.max() > MARKS], ENDLESS)[None]
        curve = np.pad(runs.curve, ((0, 0), (0, 1)))[:, : marks.size]
        curve = np.where(marks < totals.evaluations[:, None], curve, runs.best_cost[:, None])
        values = np.where(curve < np.inf, job.sign * curve + 0.0, np.nan)
        best_value, status = values[:, -1], status[kept]
        diagnostics = _in_users_terms(named_leaves(verdict_in(runs.diagnostics).diagnostics), job)
        if runs.best_outcome is not None:
            cost, violation = runs.best_outcome.T
            best_value = np.where(valid, job.sign * cost + 0.0, np.nan)
            status = np.where(violation > 0, INFEASIBLE, status)
            values = job.sign * expanded(curve) + 0.0
            is_last = (curve == curve[:, -1:]) & ~np.isnan(values)
            values = np.where(is_last, best_value[:, None], values)  # with all its digits
            diagnostics[VIOLATION] = np.where(valid, violation, np.nan).astype(np.float64)
        found = Result(
            seeds=self.seeds[kept],
            best_value=best_value,
            best_x=problem.repair(best_x) if problem.repair else best_x,
            evaluations=totals.evaluations,
            generations=totals.generations + self.mid_round,
            found_at=totals.found_at,
            status=np.where(valid, status, "no_valid_value"),
            history=History(np.minimum(marks, totals.evaluations[:, None]), values),
            diagnostics=diagnostics,
            description=description,
        )
        return completed(found, problem)


def _in_users_terms(diagnostics: dict[str, Any], job: Job) -> dict[str, Any]:
    """The diagnostics with the user's sign, and with places for the fixed variables."""
    diagnostics = job.traits.describe(diagnostics)
    if job.traits.recommends:
        points = job.search.points_of(diagnostics[RECOMMENDED + "x"])
        diagnostics[RECOMMENDED + "x"] = (
            job.problem.repair(points) if job.problem.repair else points
        )
        diagnostics[RECOMMENDED + "mean"] = job.sign * diagnostics[RECOMMENDED + "mean"]
    fixed = job.search.fixed
    if fixed is None:
        return diagnostics
    axes = job.traits.variable_axes
    return {name: fixed.spread(a, axes.get(name, 0)) for name, a in diagnostics.items()}


def named_leaves(tree: Any) -> dict[str, Any]:
    """The leaves of a pytree by their dotted paths."""
    return {
        jax.tree_util.keystr(path, simple=True, separator="."): leaf
        for path, leaf in jax.tree.leaves_with_path(tree)
    }
