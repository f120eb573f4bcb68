"""The results of a sweep, and reading saved results of every kind."""

import hashlib
import json
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxeda.core import checks
from jaxeda.engine import checkpoint
from jaxeda.engine.result import Result, gather, read_result
from jaxeda.store import files

if TYPE_CHECKING:
    import pandas as pd

MANIFEST, KIND = "study.json", "jaxeda-study"
Cell = tuple[str, str]


class Study(Mapping[Cell, Result]):
    """A read-only mapping from (algorithm label, problem label) to a `Result`."""

    def __init__(self, results: Mapping[Cell, Result]) -> None:
        self._results = dict(results)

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
        """One row for each run."""
        import pandas as pd

        tables = {cell: result.to_dataframe() for cell, result in self.items()}
        for cell, table in tables.items():
            # Where another problem lacks a variable, pandas would turn its integers into floats.
            whole = table.filter(regex=r"^x\.").select_dtypes("integer")
            tables[cell] = table.astype(dict.fromkeys(whole, object))
        return (
            pd.concat(tables, names=["algorithm", "problem"])
            .reset_index([0, 1])
            .reset_index(drop=True)
        )


def file_name(*labels: str) -> str:
    """A name that is safe on any file system and differs between different labels."""
    readable = re.sub(r"[^a-z0-9]+", "-", " ".join(labels).lower()).strip("-")[:60]
    return f"{readable}-{hashlib.sha256(json.dumps(labels).encode()).hexdigest()[:8]}".lstrip("-")


def cell_of(result: Result) -> Cell:
    """The labels of a result that belongs to no sweep."""
    return result.description["algorithm"]["name"], result.description["problem"]["name"]


def _finished(folder: Path) -> Result | None:
    parts = checkpoint.read_finished(folder)
    return gather(parts) if parts else None


def _so_far(folder: Path) -> Result | None:
    parts = [part for part in checkpoint.read_so_far(folder) if part.evaluations.any()]
    if not parts:
        return None
    checks.warn(f"{folder} holds no finished run, so these are its runs as far as they have come")
    return gather(parts)


def _read_study(folder: Path) -> Study:
    manifest = folder / MANIFEST
    try:
        cells = [
            (cell["algorithm"], cell["problem"])
            for cell in files.read_json(manifest, KIND)["cells"]
        ]
    except (KeyError, TypeError):
        raise ValueError(f"{manifest} is damaged: it does not list the study's cells") from None
    return Study(
        {cell: result for cell in cells if (result := _finished(folder / file_name(*cell)))}
    )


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
    elif (path / checkpoint.MANIFEST).exists():
        found = _finished(path) or _so_far(path)
    else:
        saved = {file.stem: read_result(file) for file in sorted(path.glob("*.npz"))}
        found = Study({(name, cell_of(result)[1]): result for name, result in saved.items()})
        if len({cell_of(result) for result in saved.values()}) == len(saved):
            found = Study({cell_of(result): result for result in saved.values()})
    if not found:
        raise ValueError(f"{path} holds no finished run")
    return found
