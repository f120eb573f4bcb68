"""Running the cells of a group as one batch, so that each still has its own result or failure."""

import contextlib
import dataclasses
from typing import Protocol

from jaxeda.engine.audit import again_on_host
from jaxeda.engine.compiled.placement import Placement
from jaxeda.engine.display.progress import Progress
from jaxeda.engine.driver import Found
from jaxeda.engine.group import Group
from jaxeda.engine.group_runs import GroupRuns
from jaxeda.engine.result import Result
from jaxeda.engine.saving.checkpoint import Checkpoint
from jaxeda.engine.waiting import Wanted


class Ledger(Protocol):
    """Takes what becomes of each cell, by the name that it has in its group."""

    def succeed(self, name: str, result: Result) -> None: ...

    def fail(self, name: str, error: Exception) -> None: ...


@dataclasses.dataclass
class Runner:
    """`host_share` is that of `choose_layout`."""

    placement: Placement
    checkpoint: Checkpoint | None
    bar: Progress
    ledger: Ledger
    host_share: int | None = None

    def run(self, group: Group, wanted: Wanted, finished: Found | None = None) -> None:
        """An error in a batch does not say whose it is, so its halves go on apart."""
        runs = GroupRuns(group, wanted, finished)
        try:
            saving = contextlib.nullcontext(self.checkpoint)
            runs.make(self.placement, saving, self.bar, self.host_share)
            if self.checkpoint and not group.first.problem.host:
                self.checkpoint.flush()
        except Exception as error:
            failure = error
        except BaseException as error:
            for number in self._hand_in(runs)[:1]:
                runs.attach_to(error, number)
            raise
        else:
            self._hand_in(runs)
            return
        left = self._hand_in(runs)
        if len(wanted) == 1 or isinstance(failure, OSError):
            runs.attach_to(failure, next(iter(left or wanted)))
            for number in wanted:
                self.ledger.fail(group.names[number], failure)
            return
        if not left:
            raise failure
        for half in filter(None, (left[: len(left) // 2], left[len(left) // 2 :])):
            own = dict(enumerate(wanted[number] for number in half))
            self.run(group.part(half), own, dict(enumerate(runs.finished[n] for n in half)))

    def _hand_in(self, runs: GroupRuns) -> list[int]:
        """Pass on the results of the cells that are whole, and give the others."""
        left = []
        for number in runs.wanted:
            if len(runs.missing(number)):
                left.append(number)
            else:
                self._audit(runs, number)
        return left

    def _audit(self, runs: GroupRuns, number: int) -> None:
        name, result = runs.group.names[number], runs.result(number)
        try:
            on_host = again_on_host(runs.group.jobs[number], result, bool(self.checkpoint))
        except Exception as error:
            self.ledger.fail(name, error)
            return
        if on_host:
            self.run(Group([on_host], [name]), {0: runs.wanted[number]})
        else:
            self.ledger.succeed(name, result)
