"""The host's account of a chunk of runs: what each has spent, may spend, and why it ended."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxeda.engine.display.progress import Best
from jaxeda.engine.history import COUNTS
from jaxeda.engine.job import ENDLESS, Job
from jaxeda.engine.loop import SEGMENT_LIMIT, Run
from jaxeda.engine.record import Allowance, Spent, stops
from jaxeda.engine.result import INFEASIBLE, RECOMMENDED, VIOLATION, History, Result, completed
from jaxeda.engine.tolerance import verdict_in
from jaxeda.protocol.states import ProtocolError
from jaxeda.protocol.traits import name_of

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

        counts = COUNTS[None] - self.totals.evaluations[:, None]
        patience = min(patience or ENDLESS, ENDLESS)
        return Allowance(
            evaluations=counted(np.where(self.seeds == PADDING, 0, evaluations)),
            generations=counted(generations),
            counts=np.clip(counts, 0, SEGMENT_LIMIT + 1).astype(np.int32),
            patience=counted(patience),
            first_patience=counted(patience - (self.totals.evaluations - self.totals.found_at)),
        )

    def left(self, job: Job) -> tuple[np.ndarray, np.ndarray]:
        """The evaluations and generations that each run's search has left."""
        whole, totals = job.allowance, self.totals
        return whole.evaluations - totals.evaluations, whole.generations - totals.generations

    def status(self, job: Job, otherwise: str = "") -> np.ndarray:
        """Why each run has ended, or `otherwise` if it has not."""
        converged = verdict_in(self.runs.diagnostics).converged
        record = self.runs.record.scores()
        left = record.rounds_left(self.totals, job.allowance, job.goal.target, converged)
        goes_on = self.mid_round and otherwise != "max_seconds"
        reasons = {
            "padding": self.seeds == PADDING,
            **stops(left, goes_on),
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
        costs, _, _, violations = self.runs.record.scores()
        violations = np.zeros_like(costs) if violations is None else violations
        has_no_value = (self.seeds == PADDING) | (costs == np.inf)
        row = np.lexsort((costs, violations, has_no_value))[0]
        return Best(has_no_value[row], violations[row], costs[row], job.sign * costs[row] + 0.0)

    def result(self, job: Job, status: np.ndarray, description: dict[str, Any]) -> Result:
        """The runs, in the user's terms."""
        kept, problem = self.seeds != PADDING, job.problem
        runs = self.runs._replace(state=None, key=None)
        runs, totals = jax.tree.map(lambda leaf: np.asarray(leaf)[kept], (runs, self.totals))
        record, valid = runs.record, runs.record.cost < np.inf
        dtype = float if job.search.coding else job.precision  # a fixed value may need float64
        best_x = problem.space.reported(job.search.points_of(record.genes), valid, dtype)

        counts = np.append(COUNTS[totals.evaluations.max() > COUNTS], ENDLESS)[None]
        history = np.pad(record.history, ((0, 0), (0, 1)))[:, : counts.size]
        history = np.where(
            counts < totals.evaluations[:, None], history, record.feasible_cost[:, None]
        )
        diagnostics = _in_users_terms(named_leaves(verdict_in(runs.diagnostics).diagnostics), job)
        status = status[kept]
        if record.violation is not None:
            status = np.where(record.violation > 0, INFEASIBLE, status)
            diagnostics[VIOLATION] = np.where(valid, record.violation, np.nan).astype(np.float64)

        def values_of(costs: np.ndarray) -> np.ndarray:
            return np.where(costs < np.inf, job.sign * costs + 0.0, np.nan)

        found = Result(
            seeds=self.seeds[kept],
            best_value=values_of(record.cost),
            best_x=problem.repair(best_x) if problem.repair else best_x,
            evaluations=totals.evaluations,
            generations=totals.generations + self.mid_round,
            found_at=totals.found_at,
            status=np.where(valid, status, "no_valid_value"),
            history=History(np.minimum(counts, totals.evaluations[:, None]), values_of(history)),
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


def require_points(job: Job, idle_rounds: int) -> None:
    """Refuse to go on for ever with an algorithm that has asked for nothing in so many rounds."""
    if idle_rounds >= 100 * IDLE_ROUNDS:
        raise ProtocolError(
            f"{name_of(job.algorithm)}.ask has given no valid point in {idle_rounds:,} rounds"
        )
