"""The host's account of a chunk of runs: what each has spent, may spend, and why it ended."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxeda.engine.assessment import assessment_in
from jaxeda.engine.calls.log import Calls
from jaxeda.engine.display.progress import Best
from jaxeda.engine.group import Group
from jaxeda.engine.history import COUNTS
from jaxeda.engine.job import ENDLESS, Job
from jaxeda.engine.loop import SEGMENT_LIMIT, Run
from jaxeda.engine.record import Allowance, Spent, stops
from jaxeda.engine.tolerance import verdict_in
from jaxeda.protocol.states import ProtocolError
from jaxeda.protocol.traits import name_of

PADDING = -1  # the seed of a lane that only fills a chunk
IDLE_ROUNDS = 1000  # a run on the host ends after this many rounds that held no new point
ASYNCHRONOUS = "asynchronous"  # the note of a run that may end amid a round


@dataclasses.dataclass(frozen=True)
class Chunk:
    """Runs on the device, with their int64 totals and the seconds that they have had.

    Attributes:
        jobs: The number of each lane's job in its group.
        notes: What only a run on the host has, such as the costs of a batch that it is amid.
        logs: The `Log` of each lane, if there is a trace.
        calls: Those of a run on the host.
    """

    seeds: np.ndarray
    jobs: np.ndarray
    runs: Run
    totals: Spent
    seconds: float = 0.0
    notes: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    logs: Any = None
    calls: Calls | None = None

    @classmethod
    def unspent(cls, seeds: np.ndarray, jobs: np.ndarray, runs: Run, logs: Any = None) -> "Chunk":
        """Before the first evaluation."""
        return cls(seeds, jobs, runs, Spent(*np.zeros((3, len(seeds)), np.int64)), logs=logs)

    @property
    def is_used(self) -> np.ndarray:
        """Which lanes hold a run."""
        used: np.ndarray = self.seeds != PADDING
        return used

    def only(self, lanes: np.ndarray) -> "Chunk":
        """The chunk with padding in all lanes but those that are true."""
        return dataclasses.replace(self, seeds=np.where(lanes, self.seeds, PADDING))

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

        theirs, ours = ((chunk.runs, chunk.totals, chunk.logs) for chunk in (other, self))
        runs, totals, logs = jax.tree.map(choose, theirs, ours)
        return Chunk(self.seeds, self.jobs, runs, totals, self.seconds, logs=logs)

    def after(self, runs: Run, spent: Spent, seconds: float) -> "Chunk":
        """The chunk once a segment has been added."""
        old = self.totals
        totals = Spent(
            old.evaluations + spent.evaluations,
            old.generations + spent.generations,
            np.where(spent.found_at > 0, old.evaluations + spent.found_at, old.found_at),
        )
        return Chunk(self.seeds, self.jobs, runs, totals, self.seconds + seconds, logs=self.logs)

    def allowance(self, evaluations: Any, generations: Any, patience: Any = ENDLESS) -> Allowance:
        """The most of these amounts that one segment can count. Padding gets nothing."""

        def counted(amount: Any) -> np.ndarray:
            return np.clip(amount + np.zeros_like(self.seeds), 0, SEGMENT_LIMIT).astype(np.int32)

        counts = COUNTS[None] - self.totals.evaluations[:, None]
        return Allowance(
            evaluations=counted(np.where(self.seeds == PADDING, 0, evaluations)),
            generations=counted(generations),
            counts=np.clip(counts, 0, SEGMENT_LIMIT + 1).astype(np.int32),
            patience=counted(patience),
            first_patience=counted(patience - (self.totals.evaluations - self.totals.found_at)),
        )

    def left(self, group: Group) -> tuple[np.ndarray, np.ndarray]:
        """The evaluations and generations that each run's search has left."""
        whole, totals = group.limits(self.jobs), self.totals
        return whole.evaluations - totals.evaluations, whole.generations - totals.generations

    def status(self, group: Group, otherwise: str = "") -> np.ndarray:
        """Why each run has ended, or `otherwise` if it has not."""
        converged = verdict_in(assessment_in(self.runs.diagnostics).diagnostics).converged
        record, limits = self.runs.record.scores(), group.limits(self.jobs)
        left = record.rounds_left(self.totals, limits.allowance, limits.target, converged)
        goes_on = self.mid_round and otherwise != "max_seconds" and ASYNCHRONOUS not in self.notes
        reasons = {
            "padding": self.seeds == PADDING,
            **stops(left, goes_on),
            "exhausted": np.full(len(self.seeds), self.notes.get("idle_rounds", 0) >= IDLE_ROUNDS),
        }
        return np.select(list(reasons.values()), list(reasons), default=otherwise)

    def progress(self, group: Group) -> float:
        """How many runs' worth of work is done."""
        limits = group.limits(self.jobs)
        share = np.maximum(
            self.totals.evaluations / (limits.evaluations + limits.closing),
            self.totals.generations / limits.generations,
        )
        return float(np.where(self.status(group) == "", share, 1)[self.is_used].sum())

    def best(self, group: Group) -> Best:
        """The best point of all runs."""
        costs, _, _, violations, _ = self.runs.record.scores()
        violations = np.zeros_like(costs) if violations is None else violations
        has_no_value = (self.seeds == PADDING) | (costs == np.inf)
        row = np.lexsort((costs, violations, has_no_value))[0]
        sign = group.jobs[self.jobs[row]].sign
        value = np.nan if np.ndim(sign) else sign * costs[row] + 0.0
        return Best(has_no_value[row], violations[row], costs[row], value)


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
