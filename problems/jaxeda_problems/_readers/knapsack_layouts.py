"""The layouts in which the public collections write knapsacks."""

import contextlib
import itertools
from fractions import Fraction
from typing import NamedTuple

from jaxeda_problems._binary import MAX_VARIABLES
from jaxeda_problems._readers.rows import Cursor, Row
from jaxeda_problems._readers.text import Line

Amount = int | Fraction
Names = tuple[str, ...]

PROFIT_FIRST = ("profit", "weight")
_SIZES = ("items", "capacity")
_SYNONYMS = {
    "profit": "profit profits value values price prices p v",
    "weight": "weight weights size sizes w",
    "index": "index id item i no",
    "items": "items count n",
    "capacity": "capacity c wmax",
}
_MEANINGS = {word: meaning for meaning, words in _SYNONYMS.items() for word in words.split()}


class Instance(NamedTuple):
    name: str
    order: Names  # of the columns that held the profits and weights
    items: list[tuple[Amount, Amount]]  # profit, weight
    capacity: Amount
    optimum: Amount | None = None
    solution: list[int] | None = None


def _item(line: Line, profit: str, weight: str) -> tuple[Amount, Amount]:
    return line.amount(profit, "a profit"), line.amount(weight, "a weight")


def _count(line: Line, token: str) -> int:
    return line.size(token, "the number of items", 1, MAX_VARIABLES)


def _require_index(line: Line, token: str, number: Amount) -> None:
    if line.amount(token, "an item's index") != number:
        raise line.error(f"expected item {number}, found item {token}")


def _keyed(cursor: Cursor, key: str, what: str) -> tuple[Line, str]:
    row = cursor.take(what, f"{key} VALUE")
    if row.fields[0].lower() != key:
        raise row.unlike(what, f"{key} VALUE")
    return row.line, row.fields[1]


def _pisinger_block(cursor: Cursor) -> Instance:
    name = " ".join(cursor.take("a name").fields)
    count = _count(*_keyed(cursor, "n", "the number of items"))
    capacity = Line.amount(*_keyed(cursor, "c", "the capacity"), "the capacity")
    optimum = Line.amount(*_keyed(cursor, "z", "the optimum"), "the optimum")
    _keyed(cursor, "time", "the solving time")
    items = []
    solution = []
    for number in range(1, count + 1):
        line, fields = cursor.take(f"item {number} of {count}", "index profit weight x")
        index, profit, weight, chosen = fields
        _require_index(line, index, number)
        if (flag := line.amount(chosen, "an item's x")) not in (0, 1):
            raise line.error(f"an item's x must be 0 or 1, found {chosen[:40]!r}")
        items.append(_item(line, profit, weight))
        solution.append(int(flag))
    if cursor.peek() and (rule := cursor.take("a rule")).fields[0].strip("-"):
        raise rule.line.error(f"expected '-----' after the {count} items of {name}")
    return Instance(name, PROFIT_FIRST, items, capacity, optimum, solution)


def _items(cursor: Cursor, count: int, columns: Names) -> list[tuple[Amount, Amount]]:
    """Any index counts up from 0 or from 1."""
    items = []
    first: Amount = 1
    for place in range(count):
        line, fields = cursor.take(f"item {place + 1} of {count}", " ".join(columns))
        named = dict(zip(columns, fields, strict=True))
        if "index" in named:
            first = 0 if place == 0 and named["index"] == "0" else first
            _require_index(line, named["index"], first + place)
        items.append(_item(line, named["profit"], named["weight"]))
    return items


def _solution(cursor: Cursor, count: int) -> list[int] | None:
    choice: list[str] = []
    while cursor.peek():
        line, fields = cursor.take("the solution")
        choice += fields
        if len(choice) > count or set(fields) - {"0", "1"}:
            raise line.error(
                f"after the header's {count} items, only {count} zeros and ones may follow"
            )
    if 0 < len(choice) < count:
        raise line.error(
            f"the solution has {len(choice)} of {count} entries. Is the file truncated?"
        )
    return [int(token) for token in choice] or None


def _capacity(cursor: Cursor) -> Amount:
    line, fields = cursor.take("the capacity", "capacity")
    return line.amount(fields[0], "the capacity")


def _plain(rows: list[Row], sizes: Names, columns: Names) -> Instance:
    """A capacity that is not among the `sizes` of the first row comes before or after the items."""
    cursor = Cursor(rows)
    line, fields = cursor.take("the header", " ".join(sizes))
    stated = dict(zip(sizes, fields, strict=True))
    count = _count(line, stated["items"])
    capacity = None
    if "capacity" in stated:
        capacity = line.amount(stated["capacity"], "the capacity")
    elif (row := cursor.peek()) and len(row.fields) == 1:
        capacity = _capacity(cursor)
    is_numbered = (row := cursor.peek()) and len(row.fields) == 3 and "index" not in columns
    items = _items(cursor, count, ("index", *columns) if is_numbered else columns)
    capacity = _capacity(cursor) if capacity is None else capacity
    solution = _solution(cursor, count)
    chosen = itertools.compress(items, solution or ())
    optimum = None if solution is None else sum(profit for profit, _ in chosen)
    order = tuple(name for name in columns if name != "index")
    return Instance(line.path.name, order, items, capacity, optimum, solution)


def names_in(fields: list[str]) -> Names:
    """What these words mean as the names of columns; nothing, unless each is a different one."""
    meanings = tuple(_MEANINGS.get(field.lower(), "") for field in fields)
    return meanings if all(meanings) and len(set(meanings)) == len(meanings) else ()


def _without_names(rows: list[Row], wanted: set[str]) -> tuple[list[Row], Names]:
    """The rows without an early one that names the `wanted` columns, and its names."""
    for place, row in enumerate(rows[:4]):
        names = names_in(row.fields)
        if set(names) - {"index"} == wanted and len(rows) > 1:
            return rows[:place] + rows[place + 1 :], names
    return rows, ()


def instances_in(rows: list[Row], order: Names) -> list[Instance]:
    """The knapsacks of a file. `order` holds where the file does not name its columns."""
    rows, columns = _without_names(rows, set(PROFIT_FIRST))
    rows, sizes = _without_names(rows, set(_SIZES))
    if rows[0].fields[0][0] not in "0123456789+-.":
        cursor = Cursor(rows)
        return [_pisinger_block(cursor) for _ in iter(cursor.peek, None)]
    columns = columns or order
    if sizes or len(rows[0].fields) == 1:
        return [_plain(rows, sizes or ("items",), columns)]
    try:
        return [_plain(rows, _SIZES, columns)]
    except ValueError:
        with contextlib.suppress(ValueError):
            return [_plain(rows, _SIZES[::-1], columns)]
        raise
