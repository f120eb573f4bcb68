"""The host's account of a chunk of runs: what each has spent, may spend, and why it ended."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxeda.core.spaces import Bits
from jaxeda.engine.curve import MARKS
from jaxeda.engine.job import ENDLESS, Job
from jaxeda.engine.loop import SEGMENT_LIMIT, Allowance, Run, Spent
from jaxeda.engine.result import History, Result

PADDING = -1  # the seed of a lane that only fills a chunk


@dataclasses.dataclass(frozen=True)
class Chunk:
    """Runs on the device, with their int64 totals and the seconds that they have had."""

    seeds: np.ndarray
    runs: Run
    totals: Spent
    seconds: float = 0.0

    def after(self, runs: Run, spent: Spent, seconds: float) -> "Chunk":
        """The chunk once a segment has been added."""
        old = self.totals
        totals = Spent(
            old.evaluations + spent.evaluations,
            old.generations + spent.generations,
            np.where(spent.found_at > 0, old.evaluations + spent.found_at, old.found_at),
        )
        return Chunk(self.seeds, runs, totals, self.seconds + seconds)

    def allowance(self, evaluations: Any, generations: Any) -> Allowance:
        """The most of these amounts that one segment can count. Padding gets nothing."""
        marks = MARKS[None] - self.totals.evaluations[:, None]
        evaluations = np.where(self.seeds == PADDING, 0, evaluations)
        return Allowance(
            np.clip(evaluations, 0, SEGMENT_LIMIT).astype(np.int32),
            np.clip(generations + np.zeros_like(self.seeds), 0, SEGMENT_LIMIT).astype(np.int32),
            np.clip(marks, 0, SEGMENT_LIMIT + 1).astype(np.int32),
        )

    def left(self, job: Job) -> tuple[np.ndarray, np.ndarray]:
        """The evaluations and generations that each run's search has left."""
        return (
            job.budget - job.polish_budget - self.totals.evaluations,
            min(job.max_generations or ENDLESS, ENDLESS) - self.totals.generations,
        )

    def status(self, job: Job) -> np.ndarray:
        """Why each run has ended, or "" if it has not."""
        evaluations, generations = self.left(job)
        reached = np.asarray(self.runs.best_cost) <= job.goal.target
        return np.select(
            [self.seeds == PADDING, reached, evaluations <= 0, generations <= 0],
            ["padding", "target", "max_evaluations", "max_generations"],
            default="",
        )

    def progress(self, job: Job) -> float:
        """How many runs' worth of work is done."""
        share = np.maximum(
            self.totals.evaluations / job.budget,
            self.totals.generations / (job.max_generations or ENDLESS),
        )
        return float(np.where(self.status(job) == "", share, 1)[self.seeds != PADDING].sum())

    def result(self, job: Job, status: np.ndarray, description: dict[str, Any]) -> Result:
        """The finished runs, in the user's terms."""
        kept, problem = self.seeds != PADDING, job.problem
        runs = self.runs._replace(state=None, key=None)
        runs, totals = jax.tree.map(lambda leaf: np.asarray(leaf)[kept], (runs, self.totals))
        valid = runs.best_cost < np.inf

        if isinstance(problem.space, Bits):
            octets = runs.best_genes.astype("<u4").view(np.uint8)
            best_x = np.unpackbits(octets, axis=1, count=problem.space.dim, bitorder="little")
            best_x = best_x.astype(np.int32)
        else:
            best_x = np.where(valid[:, None], runs.best_genes, np.nan)

        marks = np.append(MARKS[totals.evaluations.max() > MARKS], ENDLESS)[None]
        curve = np.pad(runs.curve, ((0, 0), (0, 1)))[:, : marks.size]
        curve = np.where(marks < totals.evaluations[:, None], curve, runs.best_cost[:, None])
        values = np.where(curve < np.inf, job.sign * curve + 0.0, np.nan)
        return Result(
            seeds=self.seeds[kept],
            best_value=values[:, -1],
            best_x=problem.repair(best_x) if problem.repair else best_x,
            evaluations=totals.evaluations,
            generations=totals.generations,
            found_at=totals.found_at,
            status=np.where(valid, status[kept], "no_valid_value"),
            history=History(np.minimum(marks, totals.evaluations[:, None]), values),
            diagnostics=named_leaves(runs.diagnostics),
            description=description,
        )


def named_leaves(tree: Any) -> dict[str, Any]:
    """The leaves of a pytree by their dotted paths."""
    return {
        jax.tree_util.keystr(path, simple=True, separator="."): leaf
        for path, leaf in jax.tree.leaves_with_path(tree)
    }
