"""Multidimensional knapsacks in the layouts of OR-Library's `mknap` files."""

import itertools
import os
import re
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from jaxeda import Problem
from jaxeda.core import checks
from jaxeda_problems._multiknapsack import Amounts, knapsack_with_capacities
from jaxeda_problems._readers.rows import Numbers, rows_of
from jaxeda_problems._readers.text import Line, read_lines

TITLE = re.compile(r'"?problem[\s,;"]+([^\s,;"]+)[\s,;"]*', re.IGNORECASE)
_RULE = re.compile(r'[+\s,;"]*')


class _Instance(NamedTuple):
    name: str
    profits: Amounts
    weights: list[Amounts]
    capacities: Amounts
    optimum: int | Fraction  # 0 if it is not known


def _weights(numbers: Numbers, constraints: int, items: int) -> list[Amounts]:
    return [numbers.amounts(items, f"a weight of constraint {i + 1}") for i in range(constraints)]


def _items_first(name: str, numbers: Numbers) -> _Instance:
    """The layout of mknap1 and mknapcb."""
    items = numbers.size("the number of items")
    constraints = numbers.size("the number of constraints")
    (optimum,) = numbers.amounts(1, "the optimum")
    profits = numbers.amounts(items, "a profit")
    weights = _weights(numbers, constraints, items)
    return _Instance(name, profits, weights, numbers.amounts(constraints, "a capacity"), optimum)


def _constraints_first(name: str, numbers: Numbers) -> _Instance:
    """The layout of mknap2."""
    constraints = numbers.size("the number of constraints")
    items = numbers.size("the number of items")
    profits = numbers.amounts(items, "a profit")
    capacities = numbers.amounts(constraints, "a capacity")
    weights = _weights(numbers, constraints, items)
    return _Instance(name, profits, weights, capacities, numbers.amounts(1, "the optimum")[0])


def _instances_in(name: str, lines: list[Line]) -> list[_Instance]:
    """The first row shows the layout: a count of instances, or an instance's two or three sizes."""
    rows = list(rows_of(iter(lines)))
    numbers = Numbers(rows)
    match len(rows[0].fields):
        case 1:
            count = numbers.size("the number of instances")
            found = [_items_first(f"{name}-{i + 1}", numbers) for i in range(count)]
        case 2:
            found = [_constraints_first(name, numbers)]
        case 3:
            found = [_items_first(name, numbers)]
        case _:
            layouts = "instances' or 'items constraints optimum' or 'constraints items"
            raise rows[0].unlike("an mknap header", layouts)
    numbers.require_end("the headers announce")
    return found


def _without_comments(lines: Iterator[Line]) -> list[Line]:
    bare = (line._replace(text=line.text.partition("//")[0].strip()) for line in lines)
    return [line for line in bare if not _RULE.fullmatch(line.text)]


def _read_all(path: Path) -> list[_Instance]:
    """Where instances have titles, all before the first is a preface."""
    lines = _without_comments(read_lines(path))
    if not lines:
        raise ValueError(f"{path} holds no numbers")
    titles = {i: title[1] for i, line in enumerate(lines) if (title := TITLE.fullmatch(line.text))}
    if not titles:
        return _instances_in(path.name.partition(".")[0] or "mknap", lines)
    found = []
    for start, end in itertools.pairwise([*titles, len(lines)]):
        if end == start + 1:
            raise lines[start].error("no numbers follow this title. Is the file truncated?")
        found += _instances_in(re.sub(r"(?i)\.dat$", "", titles[start]), lines[start + 1 : end])
    return found


def read_mknap(path: str | os.PathLike[str], instance: int | str | None = None) -> Problem:
    """A multidimensional knapsack from OR-Library's mknap1, mknap2 or mknapcb files.

    The profit is maximised, and each capacity is a constraint. A stored optimum other than 0
    becomes the problem's `optimum`. The file may be compressed.

    Args:
        instance: Its place in the file, from 1, or a name such as "WEING1". By default the first.
    """
    found = _read_all(Path(path))
    wanted = 1 if instance is None else instance
    if not isinstance(wanted, str):
        wanted = checks.whole_number("instance", wanted)
    for place, (name, profits, weights, capacities, optimum) in enumerate(found, start=1):
        if str(wanted).lower().removesuffix(".dat") in (str(place), name.lower()):
            return knapsack_with_capacities(
                name, profits, weights, capacities, float(optimum) or None
            )
    span = found[0].name + f" to {found[-1].name}" * (len(found) > 1)
    raise ValueError(f"{path} has no instance {instance!r}. It holds {len(found)}: {span}")
