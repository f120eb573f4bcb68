"""Reading the runs in a checkpoint folder, which a run under way may be changing.

Each `done-*.npz` holds results of finished runs. Each `running-*.npz` holds the states of
unfinished ones with their results so far, and each `ended-*.npz` the states of finished ones, for
a larger budget. A study's files hold the runs of many jobs, which they tell apart by name.
The folder `logs` has a file for each run on the host.
"""

import collections
import contextlib
import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxeda.engine.calls.log_file import calls_in, first_value, log_path, log_paths
from jaxeda.engine.chunk import PADDING
from jaxeda.engine.joining import gather
from jaxeda.engine.result import Result, best_of, best_run, saved_arrays, with_logs
from jaxeda.engine.result_files import result_from
from jaxeda.engine.saving.guard import Witnesses
from jaxeda.engine.saving.identity import still_final, with_budgets
from jaxeda.protocol.outcome import Outcome
from jaxeda.store import files
from jaxeda.store.files import prefixed, under
from jaxeda.store.parts import Part, read_parts

MANIFEST = "checkpoint.json"
RESULT = "jaxeda-result"
GLANCE = "seeds", "totals."  # the arrays that say which runs a file holds, and how far they are


class Place(NamedTuple):
    """Where the state of a run is. Of two places of one run, the greater has got further."""

    evaluations: int
    generations: int
    seconds: float
    path: Path
    part: int
    row: int


@contextlib.contextmanager
def advising_removal() -> Iterator[None]:
    """A block that reads a file of a checkpoint."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{error}. Remove that file to compute its seeds again") from None


def part_of(name: str, result: Result) -> Part:
    """A job's result as a part of a file."""
    arrays = prefixed("result.", saved_arrays(result))
    return Part({"job": name, "result": result.description}, arrays)


def places_in(
    path: Path, parts: Iterable[Part], name: str = ""
) -> Iterator[tuple[str, int, Place]]:
    """The job, the seed and the place of each run whose state is in these parts of a file."""
    for number, (description, arrays) in enumerate(parts):
        if "job" in description:
            continue
        try:
            columns = [arrays[key].tolist() for key in ("totals.evaluations", "totals.generations")]
            seeds, seconds = arrays["seeds"].tolist(), description["seconds"]
        except KeyError:
            raise ValueError(f"{path} is damaged: it does not say which runs it holds") from None
        jobs = description.get("jobs") or [name] * len(seeds)
        for row, (job, seed, *spent) in enumerate(zip(jobs, seeds, *columns, strict=True)):
            if seed != PADDING:
                yield job, seed, Place(spent[0], spent[1], seconds, path, number, row)


class SavedRuns:
    """What a folder holds, by the name of the job. Files are read when they are first needed.

    Args:
        older: By name, the folders that hold the runs of one job, as older studies have them.
    """

    def __init__(self, folder: Path, older: Mapping[str, Path] | None = None) -> None:
        self.folder = folder
        self._folders = {"": folder, **(older or {})}

    def _files(self, *patterns: str) -> Iterator[tuple[str, Path]]:
        for name, folder in self._folders.items():
            for path in sorted(path for pattern in patterns for path in folder.glob(pattern)):
                yield name, path

    def _parts_of_states(self, only: Any) -> Iterator[tuple[str, Path, list[Part]]]:
        for name, path in self._files("running-*.npz", "ended-*.npz"):
            with contextlib.suppress(FileNotFoundError):  # a run under way has replaced it
                yield name, path, read_parts(path, files.CHECKPOINT, only)

    @functools.cached_property
    @advising_removal()
    def done(self) -> dict[str, list[Result]]:
        """The results of runs that have ended, under whatever budget."""
        found = collections.defaultdict(list)
        for name, path in self._files("done-*.npz"):
            if name or (path.parent / MANIFEST).exists():
                found[name].append(result_from(path, *files.read_arrays(path, RESULT)))
                continue
            for part in read_parts(path, files.CHECKPOINT):
                found[part.description["job"]].append(_result_in(path, part))
        return found

    @functools.cached_property
    @advising_removal()
    def states(self) -> dict[str, dict[int, Place]]:
        """The furthest state of each seed."""
        found: dict[str, dict[int, Place]] = collections.defaultdict(dict)
        for name, path, parts in self._parts_of_states(GLANCE):
            for job, seed, place in places_in(path, parts, name):
                found[job][seed] = max(place, found[job].get(seed, place))
        return found

    def state_files(self) -> list[Path]:
        """All files of states, outdated ones too."""
        return [path for _, path in self._files("running-*.npz", "ended-*.npz")]

    @functools.cached_property
    def _under_way(self) -> dict[str, list[Result]]:
        found = collections.defaultdict(list)
        for name, path, parts in self._parts_of_states("result."):
            for part in parts:
                if "result" in part.description:
                    found[part.description.get("job") or name].append(_result_in(path, part))
        return found

    def finished(self, name: str, options: dict[str, Any] | None = None) -> list[Result]:
        """The runs that have finished under these options, or under those of their folder."""
        if not (parts := self.done.get(name)):
            return []
        if options is None:
            options = self._own_options(name) or parts[-1].description["options"]
        return [final for part in parts if (final := _final(part, options))]

    def _own_options(self, name: str) -> Any:
        if name not in self._folders:
            return None
        manifest = files.read_json(self._folders[name] / MANIFEST, files.CHECKPOINT)
        return manifest.get("identity", {}).get("options")

    def so_far(self, name: str) -> list[Result]:
        """All that the runs have found, whether they have finished or not."""
        under_way = self._under_way.get(name, [])  # first, since a run moves from there to `done`
        return [*self.done.get(name, []), *under_way]

    def has_work(self, name: str) -> bool:
        """Whether the job has any evaluation here."""
        places = self.states.get(name, {}).values()
        has_ended = bool(self.done.get(name))
        return has_ended or any(place.evaluations for place in places) or bool(self._logged(name))

    def _logged(self, name: str) -> Witnesses:
        firsts = filter(None, map(first_value, log_paths(self.folder, name)))
        return list(itertools.islice(firsts, 1))

    def with_whole_logs(self, result: Result) -> Result:
        """A result of a `run`, with all calls that the folder holds by now."""
        paths = [log_path(self.folder, "", seed) for seed in result.seeds.tolist()]
        if not (self.folder / "logs").exists():
            return result
        saved = list(result._calls or ()) or itertools.repeat(None)
        logs: Any = [calls_in(p, len(paths)) or own for p, own in zip(paths, saved, strict=False)]
        return with_logs(result, logs) if all(logs) else result

    def witnesses(self, name: str) -> Witnesses:
        """Points of a host objective with their values: an early one and the last, if known."""
        for place in self.states.get(name, {}).values():
            part = read_parts(place.path, files.CHECKPOINT, "host.")[place.part]
            notes = under("host.", part.arrays)
            values = Outcome(notes.get("values", np.zeros(0))).costs
            if len(sound := np.flatnonzero(~np.isnan(values))):  # another call could crash
                rows = np.unique(sound[[0, -1]])
                return list(zip(notes["points"][rows], notes["values"][rows], strict=True))
        parts = [part for part in self.so_far(name) if part.found_at[best_run(part)]][:2]
        pairs = (zip(*best_of(part, [best_run(part)]), strict=True) for part in parts)
        return list(itertools.chain(*pairs)) or self._logged(name)


def _result_in(path: Path, part: Part) -> Result:
    return result_from(path, part.description["result"], under("result.", part.arrays))


def _final(result: Result, options: dict[str, Any]) -> Result | None:
    is_final = still_final(result, options)
    if not is_final.any():
        return None
    kept = result if is_final.all() else gather([result], result.seeds[is_final])
    return with_budgets(kept, options)
