"""The results and errors of a sweep's cells, as they come in."""

import contextlib
import traceback
from collections.abc import Mapping
from pathlib import Path

from jaxeda.engine.result import UNFINISHED, Result
from jaxeda.studies.manifest import Cell, Entry, note_failure
from jaxeda.studies.study import Study

_MOST_NAMED = 5
_LONGEST_ERROR = 500


def comes_from_objective(error: Exception) -> bool:
    """Whether the user's function raised this, and not one of jaxeda's checks."""
    frames = traceback.walk_tb(error.__traceback__)
    modules = [frame.f_globals.get("__name__", "") for frame, _ in frames]
    was_called = any(module.startswith("jaxeda.objective.") for module in modules)
    return was_called and not modules[-1].startswith("jaxeda.")


class Outcomes:
    """Lets the other cells of a sweep finish before the error of one is raised."""

    def __init__(self, root: Path | None, entries: Mapping[Cell, Entry]) -> None:
        self.root, self.entries = root, entries
        self.results: dict[Cell, Result] = {}
        self.failures: dict[Cell, str] = {}
        self.first_error: Exception | None = None

    def folder(self, cell: Cell) -> Path | None:
        """The checkpoint of a cell."""
        return self.root and self.root / self.entries[cell].folder

    def begin(self, cell: Cell) -> None:
        """Forget how an earlier attempt ended."""
        if self.root:
            note_failure(self.root, self.entries[cell], None)

    def fail(self, cell: Cell, error: Exception) -> None:
        """Keep the first error of a cell."""
        text = f"{type(error).__name__}: {error}".removesuffix(": ")[:_LONGEST_ERROR]
        self.first_error = self.first_error or error
        self.failures.setdefault(cell, text)
        if self.root:
            with contextlib.suppress(OSError):  # the error may be that the disk is full
                note_failure(self.root, self.entries[cell], self.failures[cell])

    def keep_unsaved(self, cell: Cell, result: Result | None, runs: int) -> None:
        """Keep the result of a cell that could not be saved, if all its runs have ended."""
        if result and len(result.seeds) == runs and UNFINISHED not in result.status:
            self.results[cell] = result

    def study(self) -> Study:
        """The cells that have ended, in the sweep's order."""
        ordered = {cell: self.results[cell] for cell in self.entries if cell in self.results}
        return Study(ordered, self.failures)

    def attach_to(self, error: BaseException) -> None:
        """Let an error carry the study, and name the cells that failed."""
        with contextlib.suppress(AttributeError):  # an exception may be frozen
            if self.failures:
                error.add_note(self.verdict())
            error.study = self.study()  # type: ignore[attr-defined]

    def verdict(self) -> str:
        """Which cells failed, and what can be done."""
        named = [" on ".join(cell) for cell in self.failures][:_MOST_NAMED]
        more = ", and more" * (len(self.failures) > _MOST_NAMED)
        again = " The same call tries the failed cells again." * bool(self.root)
        return (
            f"{len(self.failures)} of {len(self.entries)} cells failed: {', '.join(named)}{more}. "
            f"The attribute `study` of this exception holds the others.{again}"
        )
