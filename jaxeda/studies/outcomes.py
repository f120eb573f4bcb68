"""The results and errors of a sweep's cells, as they come in."""

import contextlib
import traceback
from collections.abc import Iterable, Mapping
from pathlib import Path

from jaxeda.engine.result import Result
from jaxeda.engine.saving.checkpoint import Checkpoint
from jaxeda.studies.manifest import Cell, Entry, note_failure, note_running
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
    """Lets the other cells of a sweep finish before the error of one is raised.

    Its methods take a cell's name, which is the `folder` of its entry.
    """

    def __init__(self, root: Path | None, entries: Mapping[Cell, Entry]) -> None:
        self.root, self.entries = root, entries
        self.checkpoint: Checkpoint | None = None
        self.named = {entry.folder: entry for entry in entries.values()}
        self.results: dict[Cell, Result] = {}
        self.failures: dict[Cell, str] = {}
        self.first_error: Exception | None = None

    def begin(self, names: Iterable[str]) -> None:
        """Note that these cells are running, and forget how an earlier attempt at them ended."""
        if self.root:
            entries = [self.named[name] for name in names]
            note_running(self.root, entries)
            for entry in entries:
                note_failure(self.root, entry, None)

    def succeed(self, name: str, result: Result) -> None:
        """Keep the result of a cell. If it could not be saved, the cell has a failure too."""
        self.results[self.named[name].cell] = result

    def fail(self, name: str, error: Exception) -> None:
        """Keep the first error of a cell."""
        entry = self.named[name]
        self.first_error = self.first_error or error
        if entry.cell in self.failures:
            return
        text = f"{type(error).__name__}: {error}".removesuffix(": ")[:_LONGEST_ERROR]
        self.failures[entry.cell] = text
        if self.root:
            with contextlib.suppress(OSError):  # the error may be that the disk is full
                note_failure(self.root, entry, text)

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
