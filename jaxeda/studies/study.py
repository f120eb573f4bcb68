"""The results of a sweep, and reading saved results of every kind."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxeda.core import checks
from jaxeda.engine.calls.log_file import log_paths
from jaxeda.engine.joining import gather
from jaxeda.engine.result import Result
from jaxeda.engine.result_files import read_result
from jaxeda.engine.saving import saved
from jaxeda.engine.saving.saved import SavedRuns
from jaxeda.studies.frame import frame_of
from jaxeda.studies.manifest import MANIFEST, Cell, read_entries, read_failure, saved_runs

if TYPE_CHECKING:
    import pandas as pd


class Study(Mapping[Cell, Result]):
    """A read-only mapping from (algorithm label, problem label) to a `Result`.

    `sweep` and `load` return one.

    Attributes:
        failures: The error of each cell that failed, as text. Such a cell has no result, or only
            the runs that finished before the error.
        unfinished: The cells of a folder that still lack runs, and have not failed.
    """

    def __init__(
        self,
        results: Mapping[Cell, Result],
        failures: Mapping[Cell, str] | None = None,
        unfinished: Iterable[Cell] = (),
    ) -> None:
        self._results = dict(results)
        self.failures = dict(failures or {})
        self.unfinished = list(unfinished)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of the first release has only the results."""
        vars(self).update({"failures": {}, "unfinished": []} | state)

    def __getitem__(self, cell: Cell) -> Result:
        return self._results[cell]

    def __iter__(self) -> Iterator[Cell]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return f"Study({list(self)})"

    def by_problem(self) -> dict[str, dict[str, Result]]:
        """The results of each problem, by algorithm."""
        grouped: dict[str, dict[str, Result]] = {}
        for (algorithm, problem), result in self.items():
            grouped.setdefault(problem, {})[algorithm] = result
        return grouped

    def to_dataframe(self) -> "pd.DataFrame":
        """One row for each run.

        Beside the labels and the columns of a `Result`, it has `function`, `instance` and `dim`,
        and a column for each setting in which algorithms of one class differ. A setting that has
        the name of another column gets "setting." before it.
        """
        return frame_of(self)


def cell_of(result: Result) -> Cell:
    """The labels of a result that belongs to no sweep."""
    return result.description["algorithm"]["name"], result.description["problem"]["name"]


def _of_a_run(folder: Path) -> Result | None:
    runs = SavedRuns(folder)
    if parts := runs.finished(""):
        return runs.with_whole_logs(gather(parts))
    has_calls = bool(log_paths(folder, ""))
    if not (parts := [part for part in runs.so_far("") if has_calls or part.evaluations.any()]):
        return None
    checks.warn(f"{folder} holds no finished run, so these are its runs as far as they have come")
    return runs.with_whole_logs(gather(parts))


def _read_study(folder: Path) -> Study:
    """A cell that has not yet had the study's present budget counts as unfinished."""
    results, failures, unfinished = {}, {}, []
    entries = read_entries(folder)
    runs = saved_runs(folder, entries)
    for entry in entries:
        result = None
        if parts := runs.finished(entry.folder, entry.options):
            result = results[entry.cell] = gather(parts)
        if error := read_failure(folder, entry):
            failures[entry.cell] = error
        elif not result or not np.isin(entry.seed_array, result.seeds).all():
            unfinished.append(entry.cell)
    return Study(results, failures, unfinished)


def load(path: str | os.PathLike[str]) -> Any:
    """Read saved work. Runs that have not finished are left out, unless a `run` has no others.

    Returns a `Result` for a file that `Result.save` wrote or for the checkpoint folder of a
    `run`, and a `Study` for the folder of a `sweep` or a folder of saved results.
    """
    path = Path(path)
    if not path.is_dir():
        return read_result(path)
    found: Result | Study | None
    if (path / MANIFEST).exists():
        found = _read_study(path)
    elif (path / saved.MANIFEST).exists():
        found = _of_a_run(path)
    else:
        files = {file.stem: read_result(file) for file in sorted(path.glob("*.npz"))}
        found = Study({(name, cell_of(result)[1]): result for name, result in files.items()})
        if len({cell_of(result) for result in files.values()}) == len(files):
            found = Study({cell_of(result): result for result in files.values()})
    if not found and not getattr(found, "failures", None):
        raise ValueError(f"{path} holds no finished run")
    return found
