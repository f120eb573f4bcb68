"""Reading a knapsack from a file."""

import logging
import math
import os
import re

import numpy as np

from jaxeda import Problem
from jaxeda.core import checks
from jaxeda_problems._knapsack import knapsack
from jaxeda_problems._readers.knapsack_layouts import (
    PROFIT_FIRST,
    Instance,
    Names,
    instances_in,
    names_in,
)
from jaxeda_problems._readers.rows import rows_of
from jaxeda_problems._readers.text import read_lines

_log = logging.getLogger("jaxeda.problems")


def _checked_order(order: str) -> Names:
    names = names_in(re.split(r"[\s,_-]+", order.strip())) if isinstance(order, str) else ()
    if set(names) != set(PROFIT_FIRST):
        raise ValueError(f"order must be 'profit,weight' or 'weight,profit', got {order!r}")
    return names


def _choose(instances: list[Instance], wanted: int | str | None, path: object) -> Instance:
    if wanted is None:
        return instances[0]
    if not isinstance(wanted, str):
        wanted = checks.whole_number("instance", wanted)
    numbered = (
        all(re.fullmatch(r"knapPI(_\d+){4}", one.name) for one in instances) and len(instances) > 1
    )
    for position, one in enumerate(instances, start=1):
        number = one.name.rpartition("_")[2] if numbered else str(position)
        if str(wanted) in (one.name, number) or (
            len(instances) == 1 and one.name.endswith(f"_{wanted}")
        ):
            return one
    span = instances[0].name + (f" to {instances[-1].name}" if len(instances) > 1 else "")
    raise ValueError(f"{path} has no instance {wanted!r}. It holds {len(instances)}: {span}")


def read_knapsack(
    path: str | os.PathLike[str], instance: int | str | None = None, *, order: str | None = None
) -> Problem:
    """A knapsack from a file, which may be compressed. The profit is maximised.

    An overweight choice is scored, and reported, without its items of the lowest profit per
    weight. A stored optimum and choice become the problem's `optimum` and `solution`.

    Args:
        path: Pisinger's CSV, or the number of items, the capacity and a row for each item.
        instance: The number or name of an instance of the CSV. By default its first.
        order: "profit,weight" or "weight,profit". By default a header that names the columns
            decides, and without one the profit comes first.
    """
    asked = PROFIT_FIRST if order is None else _checked_order(order)
    instances = instances_in(list(rows_of(read_lines(path))), asked)
    name, found, items, capacity, optimum, solution = _choose(instances, instance, path)
    if order is not None and found != asked:
        raise ValueError(f"{path} says that its order is {','.join(found)}: leave out order")
    read = f"{len(items)} items in the order {','.join(found)}"
    _log.info("%s: read %s, and a capacity of %.15g", path, read, capacity)
    profits, weights = zip(*items, strict=True)
    # Decimals become whole numbers, so that sums are exact.
    profit_unit, weight_unit = (
        math.lcm(*(a.denominator for a in column)) for column in (profits, weights)
    )
    return knapsack(
        name,
        [int(profit * profit_unit) for profit in profits],
        [int(weight * weight_unit) for weight in weights],
        int(capacity * weight_unit),
        profit_unit,
        None if optimum is None else float(optimum),
        None if solution is None else np.array(solution, np.int32),
    )
