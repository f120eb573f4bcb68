"""Travelling salesman problems and their tours in the format of TSPLIB (Reinelt 1991)."""

import dataclasses
import os
import re
from pathlib import Path

import numpy as np

from jaxeda import Problem
from jaxeda_problems._binary import MAX_VARIABLES
from jaxeda_problems._readers.rows import Numbers, Row, bare_lines, row_of
from jaxeda_problems._readers.text import Line, read_lines
from jaxeda_problems._tours import DISTANCES, degrees, tours

KEYWORD = re.compile(
    r"(NAME|TYPE|COMMENT|DIMENSION|CAPACITY|EOF|[A-Z_]+_(?:TYPE|FORMAT|SECTION))\b[\s:,;=]*(.*)",
    re.IGNORECASE,
)
_SECTIONS = ("NODE_COORD", "EDGE_WEIGHT", "DISPLAY_DATA", "FIXED_EDGES", "TOUR")
# For each triangle: whether it is the upper one when it is read row by row, and its first diagonal.
_TRIANGLES = {
    f"{side}{'_DIAG' * has_diagonal}_{way}": ((side == "UPPER") == (way == "ROW"), 1 - has_diagonal)
    for side in ("UPPER", "LOWER")
    for has_diagonal in (0, 1)
    for way in ("ROW", "COL")
}


class _File:
    """The values of the header's keys, and the rows of each section."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._values: dict[str, tuple[Line, str]] = {}
        self._sections: dict[str, list[Row]] = {}
        section: list[Row] | None = None
        for line in bare_lines(read_lines(path)):
            if not (found := KEYWORD.fullmatch(line.text.replace('"', "").strip(",; \t"))):
                self._take_row(line, section)
            elif found[1].upper() == "EOF":
                break
            else:
                section = self._take_key(line, found[1].upper(), found[2])

    def _take_row(self, line: Line, section: list[Row] | None) -> None:
        if section is not None:
            section += [row for row in [row_of(line)] if row.fields]
        elif re.match(r'[\s",;]*[-+.0-9]', line.text):
            raise line.error("numbers must follow a line such as NODE_COORD_SECTION")

    def _take_key(self, line: Line, key: str, value: str) -> list[Row] | None:
        """The section that it opens, if any."""
        if key in self._values and key != "COMMENT":
            raise line.error(f"{key} comes a second time")
        self._values[key] = line, value
        if not key.endswith("_SECTION"):
            return None
        self._sections[key] = []
        self._take_row(line._replace(text=value), self._sections[key])
        return self._sections[key]

    def has(self, key: str) -> bool:
        return key in self._values

    def _value(self, key: str) -> tuple[Line, str]:
        if not self.has(key):
            raise ValueError(f"{self.path}: a TSPLIB file of this kind needs {key}")
        return self._values[key]

    def word(self, key: str, allowed: list[str]) -> str:
        """The first word of a value, after which a remark may follow."""
        line, value = self._value(key)
        if (word := re.split(r"[\s,;(]", value.upper())[0]) not in allowed:
            raise line.error(f"{key} must be {' or '.join(allowed)}, found {value[:40]!r}")
        return word

    def dimension(self) -> int:
        line, value = self._value("DIMENSION")
        return line.size(value, "DIMENSION", 1, MAX_VARIABLES)

    def numbers(self, section: str) -> Numbers:
        line, _ = self._value(section)
        if not self._sections[section]:
            raise line.error(f"no numbers follow {section}. Is the file truncated?")
        return Numbers(self._sections[section])

    def require_known_sections(self) -> None:
        for key in self._sections:
            if key.removesuffix("_SECTION") not in _SECTIONS:
                raise self._values[key][0].error(f"{key} is no part of a plain tour problem")


def _places(numbers: Numbers, count: int, axes: int) -> np.ndarray:
    """(count, axes) by the numbers of the nodes, which may come in any order."""
    found: dict[int, np.ndarray] = {}
    for place in range(1, count + 1):
        ((line, token),) = numbers.taken(1, f"node {place} of {count}")
        if (node := line.size(token, "a node's number", 1, count)) in found:
            raise line.error(f"node {node} comes a second time")
        found[node] = numbers.reals(axes, f"a coordinate of node {node}")
    numbers.require_end(f"{count} nodes of {axes} coordinates have")
    return np.array([found[node] for node in sorted(found)])


def _matrix(file: _File, count: int) -> np.ndarray:
    layout = file.word("EDGE_WEIGHT_FORMAT", ["FULL_MATRIX", *_TRIANGLES])
    numbers = file.numbers("EDGE_WEIGHT_SECTION")
    if layout == "FULL_MATRIX":
        matrix = numbers.reals(count**2, "a distance").reshape(count, count)
    else:
        is_upper, offset = _TRIANGLES[layout]
        entries = numbers.reals(count * (count + 1) // 2 - offset * count, "a distance")
        cells = np.triu_indices(count, offset) if is_upper else np.tril_indices(count, -offset)
        matrix = np.zeros((count, count))
        matrix[cells] = matrix[cells[::-1]] = entries
    numbers.require_end(f"a {layout} of {count} nodes holds")
    return matrix


def _fixed_edges(file: _File, count: int) -> np.ndarray:
    """(m, 2) the edges that every tour must have."""
    ends: list[int] = []
    if file.has("FIXED_EDGES_SECTION"):
        numbers = file.numbers("FIXED_EDGES_SECTION")
        pairs = numbers.taken(numbers.left // 2 * 2, "an edge")
        ends = [line.size(token, "the end of a fixed edge", 1, count) for line, token in pairs]
        _require_closed(numbers, "the fixed edges")
    return np.array(ends, np.int32).reshape(-1, 2) - 1


def _require_closed(numbers: Numbers, what: str) -> None:
    for line, token in numbers.taken(numbers.left, "-1"):
        if token != "-1":
            raise line.error(f"only -1 may follow {what}, found {token[:40]!r}")


def _tour(path: str | os.PathLike[str], count: int) -> np.ndarray:
    numbers = _File(path).numbers("TOUR_SECTION")
    order = numbers.order(count, "a node of the tour")
    _require_closed(numbers, f"a tour of {count} nodes")
    return order


def _drawn(file: _File, count: int, rule: str | None, numbers: np.ndarray) -> np.ndarray | None:
    """(n, 2) where to draw the nodes, with north at the top."""
    if file.has("DISPLAY_DATA_SECTION"):
        return _places(file.numbers("DISPLAY_DATA_SECTION"), count, 2)
    if rule is None:
        return None
    return degrees(numbers)[:, ::-1] if rule == "GEO" else numbers[:, :2]


def read_tsplib(
    path: str | os.PathLike[str], *, solution: str | os.PathLike[str] | None = None
) -> Problem:
    """A symmetric or asymmetric travelling salesman problem from a TSPLIB file.

    The value, minimised, is the length of the closed tour, in which item i is node i + 1. Fixed
    edges become a constraint. The problem's `coordinates` are for `jaxeda.analysis.plot_tour`.
    The file may be compressed.

    Args:
        solution: An `.opt.tour` file, whose tour and length become `solution` and `optimum`.
    """
    file = _File(path)
    kind = file.word("TYPE", ["TSP", "ATSP"]) if file.has("TYPE") else "TSP"
    file.require_known_sections()
    count = file.dimension()
    rule: str | None = file.word("EDGE_WEIGHT_TYPE", ["EXPLICIT", *DISTANCES])
    if rule == "EXPLICIT":
        rule, numbers = None, _matrix(file, count)
    else:
        numbers = _places(file.numbers("NODE_COORD_SECTION"), count, 3 if "3D" in str(rule) else 2)
    fixed = _fixed_edges(file, count)
    if len(fixed) and kind == "ATSP":
        raise ValueError(f"{path}: fixed edges can be read only for TYPE: TSP")
    name = file.path.name.partition(".")[0] or "tour"
    problem = tours(name, rule, numbers, fixed, _drawn(file, count, rule, numbers))
    if solution is None:
        return problem
    order = _tour(solution, count)
    return dataclasses.replace(problem, optimum=problem.evaluate(order)[0], solution=order)
