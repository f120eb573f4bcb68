"""How far a study has come, and what a sweep would compute. Both only read."""

import dataclasses
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxeda.engine.joining import gather
from jaxeda.engine.result import Result, best_value_of
from jaxeda.engine.saving import saved
from jaxeda.engine.saving.checkpoint import algorithm_in
from jaxeda.engine.saving.saved import SavedRuns
from jaxeda.store.folder import is_in_use
from jaxeda.studies.manifest import (
    MANIFEST,
    Entry,
    read_entries,
    read_failure,
    read_running,
    saved_runs,
)
from jaxeda.studies.study import cell_of

if TYPE_CHECKING:
    import pandas as pd


def _seeds_of(parts: list[Result]) -> set[int]:
    return {seed for part in parts for seed in part.seeds.tolist()}


def _planned_row(runs: SavedRuns | None, entry: Entry) -> dict[str, Any]:
    seeds = set(entry.seed_array.tolist())
    missing, begun = seeds, set()
    if runs:
        missing = seeds - _seeds_of(runs.finished(entry.folder, entry.options))
        begun = missing.intersection(runs.states.get(entry.folder, ()))
    return {
        "problem": entry.problem,
        "algorithm": entry.algorithm,
        "runs": len(seeds),
        "finished": len(seeds - missing),
        "to_continue": len(begun),
        "to_start": len(missing - begun),
    }


def plan(runs: SavedRuns | None, entries: Iterable[Entry]) -> "pd.DataFrame":
    """For each cell, the runs that have finished, that would go on, and that would start."""
    import pandas as pd

    return pd.DataFrame(_planned_row(runs, entry) for entry in entries)


def _status_row(root: Path, runs: SavedRuns, entry: Entry, is_running: bool) -> dict[str, Any]:
    all_parts = runs.so_far(entry.folder)
    parts = runs.finished(entry.folder, entry.options)
    finished = _seeds_of(parts)
    seeds = set(entry.seed_array.tolist()) | finished
    is_finished = bool(seeds) and seeds == finished
    parts = parts if is_finished else all_parts
    so_far = gather(parts) if parts else None
    failure = read_failure(root, entry)
    states = {
        "running": is_running and not is_finished and failure is None,
        "failed": failure is not None,
        "finished": is_finished,
        "unfinished": runs.has_work(entry.folder),
        "waiting": True,
    }
    return {
        "problem": entry.problem,
        "algorithm": entry.algorithm,
        "state": next(state for state, holds in states.items() if holds),
        "runs": len(seeds),
        "finished": len(finished),
        "evaluations": int(so_far.evaluations.sum()) if so_far else 0,
        "best": best_value_of(so_far) if so_far else np.nan,
        "failure": failure or "",
    }


def _with_seeds(runs: SavedRuns, entries: list[Entry]) -> list[Entry]:
    """Where the seeds were not noted, they are taken to be all that any such cell has begun."""
    seen: set[int] = set()
    for name in (entry.folder for entry in entries if entry.seeds is None):
        seen |= {*runs.states.get(name, ())} | _seeds_of(runs.so_far(name))
    return [dataclasses.replace(entry, seeds=entry.seeds or sorted(seen)) for entry in entries]


def _contents(folder: Path) -> tuple[list[Entry], SavedRuns, set[str]]:
    """The cells, their runs, and the names of those that are running."""
    if (folder / MANIFEST).exists():
        entries = read_entries(folder)
        return entries, saved_runs(folder, entries), read_running(folder)
    if not (folder / saved.MANIFEST).exists():
        raise ValueError(f"{folder} is not the folder of a sweep or of a run's checkpoint")
    runs, running = SavedRuns(folder), {""} if is_in_use(folder) else set()
    parts = runs.so_far("")
    cell = cell_of(parts[0]) if parts else (str(algorithm_in(folder).get("name", "")), "")
    return [Entry(*cell, folder="", identity=None, seeds=None)], runs, running


def status(folder: str | os.PathLike[str]) -> "pd.DataFrame":
    """How far each cell of a study has come, as of its last save. It works while a sweep runs.

    Args:
        folder: The `checkpoint` of a `sweep`, or of a `run`.

    Returns:
        One row for each cell. Its `state` is "finished", "running", "unfinished", "waiting" or
        "failed", and `failure` holds the error of a failed one. `finished` counts those of its
        `runs` that have ended. `evaluations` and `best` are over all of them, ended or not.
        `best` is NaN for several objectives.
        The folder of a `run`, or of a study of version 1, knows only the runs that have begun.
    """
    import pandas as pd

    root = Path(folder)
    entries, runs, running = _contents(root)
    entries = _with_seeds(runs, entries)
    return pd.DataFrame(_status_row(root, runs, e, e.folder in running) for e in entries)
