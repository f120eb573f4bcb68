"""Study files: a sweep, written in TOML."""

import codecs
import collections
import itertools
import math
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxeda.cli.algorithms import make_algorithm
from jaxeda.cli.families import members, numbers_of
from jaxeda.cli.names import make_problem
from jaxeda.core import checks
from jaxeda.studies.labels import (
    distinct_labels,
    expand_grid,
    grid_axes,
    grid_size,
    label_algorithms,
    label_problems,
    with_settings,
)
from jaxeda.studies.limits import require_few
from jaxeda.studies.sweep import JOB_OPTIONS, PLACEMENT_OPTIONS

_KEYS = (
    "algorithms",
    "problems",
    "grid",
    "seeds",
    "target_error",
    "evaluations_per_variable",
    "baseline",
    "output",
    *PLACEMENT_OPTIONS,
    *(name for name in JOB_OPTIONS if not name.startswith("trace")),  # a trace is a function
)


def _parse(path: Path) -> dict[str, Any]:
    data = path.read_bytes()
    try:
        text = data.decode(
            "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
        )
    except UnicodeDecodeError:
        raise ValueError("the file is not UTF-8 text. Save it as UTF-8") from None
    return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))


def _entries(study: dict[str, Any], key: str) -> list[dict[str, Any]]:
    """The items of a list, each a name or a table with a name, as tables."""
    listed = study.pop(key, None)
    if not isinstance(listed, list) or not listed:
        raise ValueError(f"{key} must list names, or be written as [[{key}]] tables")
    entries = [{"name": entry} if isinstance(entry, str) else entry for entry in listed]
    for entry in entries:
        name = entry.get("name") if isinstance(entry, dict) else None
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"each of {key} needs a name, as text; found {entry!r}")
    return entries


def _split_lists(entry: dict[str, Any]) -> tuple[dict[str, Any], dict[str, list[Any]]]:
    """An entry's single values, and the lists that span its grid."""
    own = {key: value for key, value in entry.items() if key not in ("name", "label")}
    lists = {key: value for key, value in own.items() if isinstance(value, list)}
    if empty := [key for key, values in lists.items() if not values]:
        raise ValueError(f"{empty[0]} lists no value")
    return {key: value for key, value in own.items() if key not in lists}, lists


def _labels(
    entries: list[dict[str, Any]], items: list[Any], label: Callable[[Any], list[str]]
) -> list[str]:
    return [
        str(entry.get("label", default))
        for entry, default in zip(entries, label(items), strict=True)
    ]


def _algorithms(entries: list[dict[str, Any]], folder: Path) -> list[tuple[Any, Any]]:
    """Each labelled algorithm, with the lists of its own grid."""
    bases, grids = [], []
    for entry in entries:
        fixed, grid = _split_lists(entry)
        if "algorithm" in grid:
            raise ValueError(f"{entry['name']} takes one algorithm. Write an entry for each")
        bases.append(make_algorithm(entry["name"], fixed, folder))
        grids.append(grid)
    labelled = zip(_labels(entries, bases, label_algorithms), bases, strict=True)
    return list(zip(labelled, grids, strict=True))


def _members(entries: list[dict[str, Any]], folder: Path) -> list[dict[str, Any]]:
    """The entries of problems with their suites, patterns and ranges written out."""
    found = []
    for entry in entries:
        ranges = {key: numbers_of(key, entry[key]) for key in ("dim", "instance") if key in entry}
        found += members(entry | ranges, folder)
    return found


def _require_few_cells(
    algorithms: list[tuple[Any, Any]], problems: list[dict[str, Any]], grid: dict[str, Any]
) -> None:
    axes = grid_axes([pair for pair, _ in algorithms], grid)
    variants = sum(_combinations(own) * grid_size([pair], axes) for pair, own in algorithms)
    require_few(variants * sum(_combinations(_split_lists(p)[1]) for p in problems), "cells")


def _combinations(lists: dict[str, list[Any]]) -> int:
    return math.prod(map(len, lists.values()))


def _problems(entries: list[dict[str, Any]], folder: Path, x0: Any) -> dict[str, Any]:
    problems, labels, files = [], [], []
    for member in entries:
        fixed, grid = _split_lists(member)
        for values in itertools.product(*grid.values()):
            point = dict(zip(grid, values, strict=True))
            problems.append(make_problem(member["name"], fixed | point, folder, x0))
            label = with_settings(str(member.get("label", member["name"])), point)
            labels.append({"label": label} if point or "label" in member else {})
            files.append(member["name"] if (folder / member["name"]).is_file() else None)
    chosen = _labels(labels, problems, label_problems)
    counts = collections.Counter(chosen)
    told_apart = [
        with_settings(label, {"file": file}) if file and counts[label] > 1 else label
        for label, file in zip(chosen, files, strict=True)
    ]
    return distinct_labels("problem", zip(told_apart, problems, strict=True))


def _output(path: Path, study: dict[str, Any]) -> Path:
    output = study.pop("output", f"{path.stem}-results")
    if not isinstance(output, str):
        raise ValueError("output must be text")
    return path.parent / output


def results_folder(path: Path) -> Path:
    """Where a study file keeps its results. Its problems are not made."""
    try:
        return _output(path, _parse(path))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def read_study(path: Path) -> dict[str, Any]:
    """The arguments of `jaxeda.sweep`, and any `baseline`. Paths are relative to the file."""
    try:
        study = _parse(path)
        for key in study:
            checks.one_of("key", key, _KEYS)
        output = _output(path, study)
        if not isinstance(study.get("grid", {}), dict):
            raise ValueError("grid must be a table")
        if isinstance(study.get("known"), str):
            study["known"] = path.parent / study["known"]
        algorithms, problems = _entries(study, "algorithms"), _entries(study, "problems")
        bases, problems = _algorithms(algorithms, path.parent), _members(problems, path.parent)
        _require_few_cells(bases, problems, study.get("grid", {}))
        variants = (each for pair, grid in bases for each in expand_grid([pair], grid))
        return study | {
            "algorithms": distinct_labels("algorithm", variants),
            "problems": _problems(problems, path.parent, study.get("x0")),
            "checkpoint": output,
        }
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
