"""Logs in the IOHprofiler format, for IOHanalyzer and iohinspector."""

import collections
import itertools
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxeda.analysis.indicators import with_histories
from jaxeda.analysis.sources import Rivals, Source, as_study
from jaxeda.analysis.success import improvements, sign_of
from jaxeda.engine.result import Result
from jaxeda.studies.labels import place_in_suite, split_label
from jaxeda.studies.manifest import file_name

_FORMAT_VERSION = "0.3.18"


class _Function(NamedTuple):
    suite: str
    number: int
    name: str


class _Placed(NamedTuple):
    """A problem in the format's terms. `offset` is taken from its values."""

    function: _Function
    instance: int
    offset: float


def _place(label: str, problem: Mapping[str, Any]) -> _Placed:
    """A problem outside any suite has the number 0 for now."""
    name, settings = split_label(label)
    variant = [each for each in settings if not each.startswith(("dim=", "instance="))]
    place = place_in_suite(problem["name"])
    if place is None:
        others = (each for each in settings if not each.startswith("dim="))
        return _Placed(_Function("jaxeda", 0, " ".join([name, *others])), 1, 0)
    stem = problem["name"].removesuffix(f"-i{place.instance}")
    function = _Function(place.suite, place.function, " ".join([stem, *variant]))
    if place.instance is None:
        return _Placed(function, 1, 0)
    return _Placed(function, place.instance, problem["optimum"] or 0)


def _places(problems: Mapping[str, Rivals]) -> dict[str, _Placed]:
    described = {label: next(iter(own.values())) for label, own in problems.items()}
    places = {label: _place(label, r.description["problem"]) for label, r in described.items()}
    spots = {label: (*places[label][:2], r.best_x.shape[1]) for label, r in described.items()}
    counts = collections.Counter(spots.values())
    taken = {place.function.number for place in places.values()}
    free = (number for number in itertools.count(1) if number not in taken)
    numbers: dict[str, int] = collections.defaultdict(free.__next__)
    for label, place in places.items():
        function = place.function
        if counts[spots[label]] > 1:  # two problems of one name must not be pooled
            function = function._replace(name=label)
        if not function.number:
            function = function._replace(number=numbers[function.name])
        places[label] = place._replace(function=function)
    return places


def _log_of(result: Result, run: int, offset: float) -> str:
    lines = (f"{count} {value - offset!r}\n" for count, value in improvements(result, run).items())
    return "evaluations raw_y\n" + "".join(lines)


def _runs_of(result: Result, place: _Placed) -> list[dict[str, Any]]:
    """JSON has only finite numbers. A run with no feasible value gets the worst of them."""
    values = sign_of(result) * result.costs.astype(float) - place.offset
    points: list[Any] = [x if np.isfinite(x).all() else [] for x in result.best_x.tolist()]
    columns = (a.tolist() for a in (result.evaluations, result.found_at, np.nan_to_num(values)))
    return [
        {"instance": place.instance, "evals": spent, "best": {"evals": found_at, "y": y, "x": x}}
        for spent, found_at, y, x in zip(*columns, points, strict=True)
    ]


def _write(home: Path, algorithm: str, cells: list[tuple[_Placed, Result]]) -> None:
    """The logs of one algorithm on one function, with a scenario for each dimension."""
    function, first = cells[0][0].function, cells[0][1]
    name = f"f{function.number}_{file_name(function.name)}"
    (home / f"data_{name}").mkdir(parents=True, exist_ok=True)
    by_dim = collections.defaultdict(list)
    for place, result in cells:
        by_dim[result.best_x.shape[1]].append((place, result))
    scenarios = []
    for dim, own in by_dim.items():
        path = f"data_{name}/IOHprofiler_f{function.number}_DIM{dim}.dat"
        runs = []
        with open(home / path, "w", encoding="utf-8", newline="\n") as file:
            for place, result in own:
                rows = range(len(result.seeds))
                file.writelines(_log_of(result, row, place.offset) for row in rows)
                runs += _runs_of(result, place)
        scenarios.append({"dimension": dim, "path": path, "runs": runs})
    index = {
        "version": _FORMAT_VERSION,
        "suite": function.suite,
        "function_id": function.number,
        "function_name": function.name,
        "maximization": sign_of(first) < 0,
        "algorithm": {"name": algorithm, "info": first.description["algorithm"]["name"]},
        "attributes": ["evaluations", "raw_y"],
        "scenarios": scenarios,
    }
    (home / f"IOHprofiler_{name}.json").write_text(json.dumps(index, allow_nan=False), "utf-8")


def export_ioh(source: Source, folder: str | os.PathLike[str]) -> None:
    """Write IOHprofiler logs, for IOHanalyzer and `iohinspector`, in a folder for each algorithm.

    A problem of a suite keeps its own number and instance, which are read from a name such as
    "bbob-f8-i3". Where a suite has instances, `raw_y` is the value less the optimum, as in IOH's
    own logs of BBOB. Other problems get the numbers that are left, in their order.

    Args:
        source: A `Result`, a `Study`, or a path.
        folder: Where to write.
    """
    study = with_histories(as_study(source), "IOHprofiler's logs")
    places = _places(study.by_problem())
    groups = collections.defaultdict(list)
    for (algorithm, problem), result in study.items():
        groups[algorithm, places[problem].function].append((places[problem], result))
    for (algorithm, _), cells in groups.items():
        _write(Path(folder, file_name(algorithm)), algorithm, cells)
