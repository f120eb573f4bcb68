"""The runs on all instances of a function, as if they were runs on one problem."""

import collections
import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxeda.analysis.sources import algorithms_of, cells_of
from jaxeda.analysis.success import sign_of
from jaxeda.analysis.ties import with_ties
from jaxeda.engine.joining import joined
from jaxeda.engine.result import Result
from jaxeda.studies.axes import instances_in
from jaxeda.studies.study import Study


def functions_of(study: Study) -> dict[str, list[str]]:
    """The labels of the problems in each row of a pooled table, by the label of that row.

    A function has a row for each dimension. One with a single problem keeps that one's label.
    """
    instances = instances_in(study)
    members: dict[Any, list[str]] = collections.defaultdict(list)
    for problem in dict.fromkeys(problem for _, problem in cells_of(study)):
        found = instances.get(problem)
        is_instance = found is not None and found.instance is not None
        members[(found.function, found.dim) if found and is_instance else problem].append(problem)
    dims = collections.Counter(key[0] for key in members if isinstance(key, tuple))
    taken = {problem for own in members.values() if len(own) == 1 for problem in own}

    def label(key: Any, own: list[str]) -> str:
        if len(own) == 1:
            return own[0]
        name = key[0] + f" dim={key[1]}" * (dims[key[0]] > 1)
        return name + f" instances={len(own)}" * (name in taken)

    return {label(key, own): own for key, own in members.items()}


def _less(result: Result, optimum: float) -> Result:
    values, history = result.best_value.astype(float), result.history.best_value.astype(float)
    history_less = result.history._replace(best_value=history - optimum)
    return dataclasses.replace(result, best_value=values - optimum, history=history_less)


def _pool(name: str, results: Sequence[Result]) -> Result:
    """Where the optima are known, its values are those less the optimum of their instance."""
    first, sign = results[0].description, sign_of(results[0])
    optima = [result.description["problem"]["optimum"] for result in results]
    targets = [result.description["options"]["target"] for result in results]
    shifts, rounding = [0.0] * len(results), 0.0
    has_one_target = None not in targets and len(set(targets)) == 1
    if is_shifted := None not in optima and (not has_one_target or len(set(optima)) == 1):
        shifts, rounding = optima, float(np.spacing(max(map(abs, optima))))
    stops = [sign * (t - shift) for t, shift in zip(targets, shifts, strict=True) if t is not None]
    problem = {"name": name, "optimum": 0.0 if is_shifted else None, "rounding": rounding}
    description = first | {
        "problem": first["problem"] | problem,
        "options": first["options"] | {"target": sign * max(stops) if stops else None},
    }
    whole = joined(list(map(_less, results, shifts)))
    return dataclasses.replace(whole, description=description)


def by_function(study: Study) -> Study:
    """The study with one problem for each of `functions_of`.

    An algorithm that has failed on an instance, or lacks runs on one, does so on the function.
    """
    functions = functions_of(study)
    if all(len(own) == 1 for own in functions.values()):
        return study
    function_of = {problem: name for name, own in functions.items() for problem in own}
    found = collections.defaultdict(list)
    for problem, rivals in study.by_problem().items():
        is_pooled = len(functions[function_of[problem]]) > 1
        for algorithm, result in (with_ties(rivals) if is_pooled else rivals).items():
            found[algorithm, function_of[problem]].append(result)
    failures = {(a, function_of[p]): error for (a, p), error in reversed(study.failures.items())}
    unfinished = [(algorithm, function_of[problem]) for algorithm, problem in study.unfinished]
    unfinished += [cell for cell, own in found.items() if len(own) < len(functions[cell[1]])]
    rows = {name: place for place, name in enumerate(functions)}
    columns = {name: place for place, name in enumerate(algorithms_of(study))}
    results = {
        cell: _pool(cell[1], found[cell]) if len(functions[cell[1]]) > 1 else found[cell][0]
        for cell in sorted(found, key=lambda cell: (rows[cell[1]], columns[cell[0]]))
    }
    lacking = [cell for cell in dict.fromkeys(unfinished) if cell not in failures]
    return Study(results, failures, lacking)
