"""The runs that are wanted of a group, from what is saved and what is computed."""

import contextlib
from contextlib import AbstractContextManager

import jax
import numpy as np

from jaxeda.engine.compiled.layout import choose_layout
from jaxeda.engine.compiled.placement import Placement
from jaxeda.engine.compiled.program import Program
from jaxeda.engine.display.progress import Progress
from jaxeda.engine.driver import Callback, Driver, Found
from jaxeda.engine.front_result import FrontResult
from jaxeda.engine.group import Group
from jaxeda.engine.host.failures import shown
from jaxeda.engine.host.workers import open_workers
from jaxeda.engine.joining import gather
from jaxeda.engine.result import Result, best_run, completed
from jaxeda.engine.saving.checkpoint import Checkpoint
from jaxeda.engine.waiting import Wanted


def _finding(result: Result) -> str:
    if isinstance(result, FrontResult):
        return f"the front has {len(result.front):,} points"
    flaw = ", which is infeasible" * bool(result.violation[best_run(result)] > 0)
    return f"the best value is {result.fun!r}, at x = {shown(result.x)}{flaw}"


class GroupRuns:
    """Whatever stops `make`, the runs are here as they stand. Jobs go by their numbers.

    Args:
        finished: Runs that need not be made again.
    """

    def __init__(self, group: Group, wanted: Wanted, finished: Found | None = None) -> None:
        self.group, self.wanted = group, wanted
        self.finished = {number: list((finished or {}).get(number, ())) for number in wanted}
        self._unfinished: Found = {}

    def missing(self, number: int) -> np.ndarray:
        """The seeds of a job that have not finished."""
        seeds, parts = self.wanted[number], self.finished[number]
        done = {seed for part in parts for seed in part.seeds.tolist()}
        return seeds[[seed not in done for seed in seeds.tolist()]] if done else seeds

    def take_saved(self, checkpoint: Checkpoint, bar: Progress) -> None:
        """Add the runs that earlier calls have finished."""
        for number, seeds in self.wanted.items():
            job, before = self.group.jobs[number], self.missing(number)
            if len(before) and (saved := checkpoint.finished(self.group.names[number], job)):
                self.finished[number] += [completed(part, job.problem) for part in saved]
                if bar.is_shown and len(new := np.setdiff1d(before, self.missing(number))):
                    bar.add_finished(gather(self.finished[number], seeds[np.isin(seeds, new)]))

    def make(
        self,
        placement: Placement,
        saving: AbstractContextManager[Checkpoint | None],
        bar: Progress,
        host_share: int | None = None,
        callback: Callback | None = None,
    ) -> None:
        """Finish the runs. `saving` is entered once all has been checked."""
        job = self.group.first
        with contextlib.ExitStack() as stack:
            workers = None
            if job.problem.host:
                workers = stack.enter_context(open_workers(job, placement.workers))
            # The layout follows all the runs, not the missing ones, so a resumed run rounds alike.
            runs = sum(map(len, self.wanted.values()))
            layout = choose_layout(self.group, runs, placement, host_share)
            stack.enter_context(job.in_precision())
            stack.enter_context(jax.default_device(layout.devices[0]))
            if checkpoint := stack.enter_context(saving):
                self.take_saved(checkpoint, bar)
            missing = {n: seeds for n in self.wanted if len(seeds := self.missing(n))}
            if not missing:
                return
            driver = Driver(Program(self.group, layout, bar), checkpoint, bar, workers, callback)
            try:
                driver.run(missing)
            finally:
                self._unfinished = driver.unfinished
                for number, parts in driver.finished.items():
                    self.finished[number] += parts

    def _parts(self, number: int) -> list[Result]:
        return [*self.finished[number], *self._unfinished.get(number, ())]

    def result(self, number: int) -> Result:
        """The runs of a job, all of which have begun."""
        return gather(self._parts(number), self.wanted[number])

    def attach_to(self, error: BaseException, number: int) -> None:
        """Let the error carry a job's begun runs, and show their best point in its traceback."""
        parts, seeds = self._parts(number), self.wanted[number]
        begun = [seed for part in parts for seed in part.seeds[part.evaluations > 0].tolist()]
        seeds = seeds[np.isin(seeds, begun)]
        if not len(seeds):
            return
        result = gather(parts, seeds)
        with contextlib.suppress(AttributeError):  # an exception may be frozen
            error.add_note(
                f"After {result.evaluations.sum()} evaluations, {_finding(result)}. "
                "The attribute `result` of this exception holds the runs so far."
            )
            error.result = result  # type: ignore[attr-defined]
