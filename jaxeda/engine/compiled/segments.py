"""Advancing a chunk of compiled runs, segment by segment."""

import dataclasses
import time
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from jaxeda.engine.chunk import Chunk, require_points
from jaxeda.engine.compiled.program import Advance, Program
from jaxeda.engine.job import ENDLESS
from jaxeda.engine.loop import SEGMENT_LIMIT
from jaxeda.engine.record import Spent
from jaxeda.engine.traces.log import with_pages

# Between segments the host looks at the clock, the progress bar, Ctrl-C and the checkpoint.
SEGMENT_SECONDS = 0.2
_KEPT_BYTES_PER_SECOND = 2e6
_CARE_SECONDS = 0.5  # what a chunk may spend on ending its runs with short segments
_CARE_SHARE = 0.05  # of its time, which a chunk that is refilled earns for that
_SECONDS_PER_CALL = 0.001  # about what the host spends on a segment, however short


class Segment(NamedTuple):
    """The rounds that each lane made in a segment, and the seconds that it took."""

    rounds: np.ndarray
    seconds: float


class Pace:
    """The generations per second of a program, as its chunks have shown it so far."""

    def __init__(self) -> None:
        self.rate = 0.0

    def generations_in(self, seconds: float) -> int:
        """How many generations make a segment that lasts no longer than this."""
        return max(1, int(self.rate * min(SEGMENT_SECONDS, seconds)))

    def observe(self, generations: int, seconds: float) -> None:
        """A pace is trusted only step by step, because the first generations may be cheap ones."""
        measured = max(generations, 1) / max(seconds, 1e-6)
        self.rate = min(measured, 8 * max(self.rate, 1 / SEGMENT_SECONDS))


class Segments:
    """A chunk on its way.

    The state of a run that has ended is spoilt: its last batch was cut short, and in a batch its
    lane goes on changing. With `keeps`, the run is therefore held as it was before its last
    segment, and segments get shorter near a budget, so that the last is a single round. From there
    a larger budget gives the run that it would have given from the start.
    """

    def __init__(
        self, program: Program, chunk: Chunk, pace: Pace, every_round: bool, keeps: bool
    ) -> None:
        self.program, self.group = program, program.group
        self.chunk, self.pace = chunk, pace
        self.every_round, self.keeps = every_round, keeps
        self.most_rounds = SEGMENT_LIMIT  # of the next segment
        self.last = Segment(np.zeros(0, int), 0.0)
        self._held = chunk
        self._idle_rounds = np.zeros(len(chunk.seeds), np.int64)
        self._is_held = np.zeros(len(chunk.seeds), bool)
        self._care_left = _CARE_SECONDS if keeps else 0
        self._paid_until = 0.0  # the seconds that have earned room for saved states
        self._functions: dict[bool, Advance] = {}

    def advance(self, seconds: float, pause: Callable[[bool], bool]) -> None:
        """Go on until all runs have ended, the chunk has had `seconds`, or a pause says stop.

        `pause(round_over)` comes after each segment, which is one round with `every_round`.
        """
        while True:
            self._segment(seconds - self.chunk.seconds)
            if pause(True) or self.chunk.seconds >= seconds:
                return
            if np.all(self.chunk.status(self.group) != ""):
                return

    def refill(self, lanes: np.ndarray, new: Chunk | None) -> None:
        """Put the runs of `new`, or else padding, in the lanes that are true."""
        old = self.chunk
        self._is_held, self._idle_rounds = self._is_held & ~lanes, self._idle_rounds * ~lanes
        if new is None:
            self.chunk = old.only(~lanes)
            return
        seeds, jobs, totals, logs = jax.tree.map(
            lambda theirs, ours: np.where(lanes, theirs, ours),
            (new.seeds, new.jobs, new.totals, new.logs),
            (old.seeds, old.jobs, old.totals, old.logs),
        )
        runs = self.program.chosen(lanes, new.runs, old.runs)
        self.chunk = Chunk(seeds, jobs, runs, totals, old.seconds, logs=logs)
        if np.any(jobs != old.jobs):
            self._functions = {}

    def _segment(self, seconds_left: float) -> None:
        before = self.chunk
        evaluations, generations = before.left(self.group)
        going = before.status(self.group) == ""
        # A segment must end by its generations, never by the int32 cap in the middle of a batch.
        most = 1 if self.every_round else self.program.most_rounds
        usual = min(self.pace.generations_in(seconds_left), most, self.most_rounds)
        length = (
            min(usual, self._whole_rounds(evaluations[going])) if self._care_left > 0 else usual
        )
        fused, rounds = self._next_stage(going, length)
        if fused not in self._functions:
            self._functions = {fused: self.program.advancing(before.jobs, fused)}
        patience = self.group.limits(before.jobs).patience
        allowance = before.allowance(evaluations, np.minimum(generations, rounds), patience)
        began = time.monotonic()
        runs, spent = self._functions[fused](self.program.with_blank_pages(before), allowance)
        spent = jax.device_get(spent)
        elapsed = time.monotonic() - began
        after = before.after(runs._replace(page=None), spent, elapsed)
        if runs.page is not None:
            every = self.program.job.trace_every
            logs = with_pages(before.logs, runs.page, every, before.totals, spent)
            after = dataclasses.replace(after, logs=logs)
        # A run that waited for others to reach the fused program is spoilt, as if it had ended.
        after = after.with_lanes_of(before, going & (rounds == 0))
        if self.keeps:
            self._hold_ended(before, after, spent)
        self.chunk, self.last = after, Segment(spent.generations, elapsed)
        self._idle_rounds = np.where(
            spent.evaluations > 0, 0, self._idle_rounds + spent.generations
        )
        require_points(self.group.first, self._idle_rounds.max())
        if length < usual:
            self._care_left -= time.monotonic() - began - elapsed + _SECONDS_PER_CALL
        else:
            self.pace.observe(int(spent.generations.max()), elapsed)
        if self.keeps and self.program.layout.refills:
            self._care_left = min(self._care_left + _CARE_SHARE * elapsed, _CARE_SECONDS)

    def _next_stage(self, going: np.ndarray, length: int) -> tuple[bool, np.ndarray]:
        """Whether the next segment is fused, and the most rounds that each run makes in it.

        The two functions can round differently, so every run changes over in the same round of its
        own, whatever its budget, its company and the clock.
        """
        steps_left = self.program.layout.fused_from - self.chunk.totals.generations
        stepping = going & (steps_left > 0)
        if not stepping.any() and (going.any() or not self.program.layout.fused_from):
            return True, np.where(going, length, 0)
        rounds = steps_left.min(where=stepping, initial=length)
        return False, np.where(stepping, rounds, 0)

    def _whole_rounds(self, evaluations_left: np.ndarray) -> int:
        """The rounds that no run's budget can cut short, but at least one."""
        least = evaluations_left.min(initial=ENDLESS)
        return max(1, int(least) // self.program.batch_rows)

    def _hold_ended(self, before: Chunk, after: Chunk, spent: Spent) -> None:
        may_be_raised = ~np.isin(after.status(self.group), ("", "target", "converged", "padding"))
        if not np.any(may_be_raised & ~self._is_held):
            return
        all_full = spent.evaluations == spent.generations.astype(int) * self.program.batch_rows
        uncut = all_full | (after.left(self.group)[0] > 0)
        never_idle = spent.generations == max(1, spent.generations.max())
        never_idle |= not self.program.layout.vmapped
        last_sound = before.with_lanes_of(after, uncut & never_idle)
        self._held = last_sound.with_lanes_of(self._held, self._is_held)
        self._is_held = may_be_raised

    def resumable(self) -> Chunk:
        """The runs at the last point from which each can go on, whatever its budget."""
        return self.chunk.with_lanes_of(self._held, self._is_held)

    def worth_keeping(self, lanes: np.ndarray, has_room: Callable[[int], bool]) -> bool:
        """Whether to save ended runs: if they took long, or else while there is room for them."""
        if np.any(lanes & (self.chunk.status(self.group) == "")):
            return True
        if not np.any(lanes & self._is_held & (self._held.totals.evaluations > 0)):
            return False
        size = int(lanes.mean() * sum(leaf.nbytes for leaf in jax.tree.leaves(self.chunk.runs)))
        paid_until = self._paid_until + size / _KEPT_BYTES_PER_SECOND
        if paid_until > self.chunk.seconds:
            return has_room(size)
        self._paid_until = paid_until
        return True

    def closed(self, lanes: np.ndarray) -> Chunk:
        """The runs of the lanes that are true, after any final descent or assessment."""
        chunk, job = self.chunk.only(lanes), self.program.job
        if not (job.polish or job.assesses):
            return chunk
        allowance = chunk.allowance(self.group.limits(chunk.jobs).closing, SEGMENT_LIMIT)
        runs, spent = self.program.close(chunk, allowance)
        return chunk.after(runs, jax.device_get(spent), 0.0)
