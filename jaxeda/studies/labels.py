"""The labels of a sweep's algorithms and problems, and the grids that multiply them."""

import collections
import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxeda.core import checks
from jaxeda.objective.problem import Problem
from jaxeda.protocol.optimisers import fingerprint, is_optimiser
from jaxeda.protocol.settings import fields_of, is_algorithm, replaced, setting_names, settings_of
from jaxeda.protocol.traits import name_of
from jaxeda.studies.limits import few, require_few


def _changed_settings(algorithm: Any) -> dict[str, Any]:
    defaults = {
        field.name: field.default_factory() if callable(field.default_factory) else field.default
        for field in fields_of(algorithm)
    }
    return {
        name: value
        for name, value in settings_of(algorithm).items()
        if name not in defaults or repr(value) != repr(defaults[name])
    }


def _shown(value: Any) -> str:
    """An inner algorithm is one word, so that its settings are not taken for the label's."""
    if is_optimiser(value):
        return fingerprint(value)
    if not is_algorithm(value):
        return str(getattr(value, "__name__", value))
    settings = ",".join(f"{key}={_shown(v)}" for key, v in _changed_settings(value).items())
    return name_of(value) + f"({settings})" * bool(settings)


def with_settings(name: str, settings: Mapping[str, Any]) -> str:
    """A label such as "GA mutation_rate=0.01"."""
    shown = (f"{key}={_shown(value)}" for key, value in settings.items())
    return " ".join([name, *shown])


def split_label(label: str) -> tuple[str, list[str]]:
    """The name and the settings in a label.

    >>> split_label("my GA mutation_rate=0.01 crossover=uniform")
    ('my GA', ['mutation_rate=0.01', 'crossover=uniform'])
    """
    name, *settings = re.split(r" (?=\w+=)", label)
    return name, settings


class Place(NamedTuple):
    """Where a problem stands in a benchmark suite."""

    suite: str
    function: int
    instance: int | None


def place_in_suite(name: str) -> Place | None:
    """What a problem's name says, if it is SUITE-fN or SUITE-gN with any -iN, or traps-N.

    >>> place_in_suite("bbob-mixint-f8-i3")
    Place(suite='bbob-mixint', function=8, instance=3)
    """
    found = re.fullmatch(r"(?:([a-z][\w-]*)-[fg]|(traps)-)(\d+)(?:-i(\d+))?", name)
    return found and Place(found[1] or found[2], int(found[3]), int(found[4]) if found[4] else None)


def distinct_labels(what: str, labelled: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """A dict of the pairs, of which there must be some, all with different labels."""
    pairs = list(labelled)
    if not pairs:
        raise ValueError(f"a sweep needs at least one {what}")
    label, count = collections.Counter(label for label, _ in pairs).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} {what}s have the label {label!r}. Give each a label of its own")
    return dict(pairs)


def label_algorithms(algorithms: Sequence[Any]) -> list[str]:
    """Class names, with the changed settings added where a name alone is ambiguous."""
    names = [name_of(algorithm) for algorithm in algorithms]
    counts = collections.Counter(names)
    return [
        name if counts[name] == 1 else with_settings(name, _changed_settings(algorithm))
        for name, algorithm in zip(names, algorithms, strict=True)
    ]


def require_problems(problems: Iterable[Any]) -> None:
    """Refuse anything that is not a `Problem`."""
    for problem in problems:
        if not isinstance(problem, Problem):
            raise TypeError(f"problems must be jaxeda.Problem objects, got {problem!r}")


def label_problems(problems: Sequence[Problem]) -> list[str]:
    """Names, with the dimension added where a name alone is ambiguous."""
    require_problems(problems)
    counts = collections.Counter(problem.name for problem in problems)
    return [p.name if counts[p.name] == 1 else f"{p.name} dim={p.space.dim}" for p in problems]


def with_labels(given: Any, label: Any) -> list[tuple[str, Any]]:
    """One item, a list or a dict as pairs. `label` gives the labels of a list of items."""
    if isinstance(given, Mapping):
        return [(str(name), item) for name, item in given.items()]
    is_list = np.iterable(given) and not hasattr(given, "ask")
    items = few(given, "algorithms or problems") if is_list else [given]
    return list(zip(label(items), items, strict=True))


def grid_axes(algorithms: Sequence[tuple[str, Any]], grid: Mapping[str, Any]) -> dict[str, Any]:
    """The checked lists of a grid for labelled algorithms."""
    known = dict.fromkeys(name for _, algorithm in algorithms for name in setting_names(algorithm))
    axes = {}
    for name, values in grid.items():
        checks.one_of("setting", name, known)
        is_list = np.iterable(values) and not isinstance(values, str)
        if not is_list or not (listed := few(values, f"values of {name}")):
            raise ValueError(f"the grid needs a list of values for {name}, got {values!r}")
        axes[name] = [value.item() if getattr(value, "ndim", 1) == 0 else value for value in listed]
    return axes


def grid_size(algorithms: Sequence[tuple[str, Any]], axes: Mapping[str, Sequence[Any]]) -> int:
    """How many algorithms `expand_grid` would give."""
    names = (setting_names(algorithm) if axes else () for _, algorithm in algorithms)
    return sum(math.prod(len(axes[name]) for name in axes if name in own) for own in names)


def expand_grid(
    algorithms: Sequence[tuple[str, Any]], grid: Mapping[str, Any]
) -> list[tuple[str, Any]]:
    """Every labelled algorithm at every combination of the grid's values for its own settings."""
    axes = grid_axes(algorithms, grid)
    require_few(grid_size(algorithms, axes), "algorithms")
    expanded = []
    for label, algorithm in algorithms:
        own = [name for name in axes if name in setting_names(algorithm)]
        for values in itertools.product(*(axes[name] for name in own)):
            point = dict(zip(own, values, strict=True))
            shown = {
                key: float(f"{v:.12g}") if isinstance(v, float) else v for key, v in point.items()
            }
            expanded.append(
                (
                    with_settings(label, shown),
                    replaced(algorithm, point),
                )
            )
    return expanded
