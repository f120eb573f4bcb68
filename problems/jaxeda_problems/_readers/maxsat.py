"""The DIMACS CNF format, and the old and 2022 WCNF formats."""

import array
import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxeda import Problem
from jaxeda_problems._binary import MAX_VARIABLES
from jaxeda_problems._clauses import clauses_in
from jaxeda_problems._maxsat import HARD, maxsat
from jaxeda_problems._readers.text import Block, Line, empty_file_error, read_blocks

MAX_CLAUSES = 50_000_000
_MOST_DIGITS = 18  # that surely fit in 64 bits
_COMMENT = re.compile(rb"^[ \t]*c.*", re.MULTILINE)
_LOWER_CASE = bytes.maketrans(b"CH", b"ch")


class _Header(NamedTuple):
    weighted: bool
    variables: int | None = None
    clauses: int | None = None
    top: int | None = None  # a weight of at least this marks a hard clause


def _header(line: Line) -> _Header:
    kind, *numbers = line.text.lower().split()[1:] or [""]
    if (kind, len(numbers)) not in (("cnf", 2), ("wcnf", 2), ("wcnf", 3)):
        raise line.error(
            "the header must be 'p cnf VARIABLES CLAUSES' or 'p wcnf VARIABLES CLAUSES [TOP]'"
        )
    return _Header(
        kind == "wcnf",
        line.size(numbers[0], "the number of variables", 1, MAX_VARIABLES),
        line.size(numbers[1], "the number of clauses", 0, MAX_CLAUSES),
        line.integer(numbers[2], "the top weight") if numbers[2:] else None,
    )


def _weight(line: Line, token: str, header: _Header) -> int:
    if token in ("h", "H"):
        return HARD
    weight = line.integer(token, "a clause's weight")
    if weight < 0:
        raise line.error(f"a clause's weight must not be negative, found {weight}")
    is_hard = header.top is not None and weight >= header.top
    return HARD if is_hard else min(weight, 2**53)  # `maxsat` refuses that much


def _literal(line: Line, token: str, header: _Header) -> int:
    literal = line.integer(token, "a literal")
    if abs(literal) > (header.variables or MAX_VARIABLES):
        bound = (
            f"header's {header.variables}" if header.variables else f"limit of {MAX_VARIABLES:,}"
        )
        raise line.error(f"literal {literal} is beyond the {bound} variables")
    return literal


def _plain_numbers(data: bytes, top: int | None) -> tuple[np.ndarray, np.ndarray] | None:
    """The tokens of a text as numbers, and which are `h`; None if it holds anything unusual."""
    data = data.translate(_LOWER_CASE)
    if b"c" in data:
        data = _COMMENT.sub(b"", data)
    if top is not None and len(str(top)) > _MOST_DIGITS:
        data = data.replace(str(top).encode(), b"h")
    if data.translate(None, b"0123456789-h \t\n"):
        return None
    letters = np.frombuffer(b" " + data + b" ", np.uint8)
    filled = letters > ord(" ")
    edges = np.flatnonzero(filled[1:] != filled[:-1]) + 1
    initials = letters[edges[::2]]
    lengths = edges[1::2] - edges[::2]
    hard = (initials == ord("h")) & (lengths == 1)
    negative = (initials == ord("-")) & (lengths > 1)
    misplaced = hard.sum() != data.count(b"h") or negative.sum() != data.count(b"-")
    if misplaced or not len(lengths) or lengths.max() > _MOST_DIGITS:
        return None
    return np.fromstring(data.replace(b"h", b"1"), np.int64, sep=" "), hard


class _Formula:
    """The clauses read so far. `take_line` defines the format, and `take_block` is a shortcut."""

    def __init__(self) -> None:
        self.header: _Header | None = None
        self.literals = array.array("i")
        self.weights = array.array("q")
        self.is_open = False  # whether the last clause awaits its 0

    def take_line(self, line: Line) -> None:
        if line.text[0] in "cC":
            return
        if line.text[0] in "pP":
            if self.header:
                raise line.error("a 'p' header must come once, before the first clause")
            self.header = _header(line)
            return
        if not self.header and ".cnf" in Path(line.path.name.lower()).suffixes:
            raise line.error(
                "a CNF file needs the header 'p cnf VARIABLES CLAUSES' before this line"
            )
        self.header = self.header or _Header(weighted=True)
        for token in line.text.split():
            self._take_token(line, token, self.header)

    def _take_token(self, line: Line, token: str, header: _Header) -> None:
        if not self.is_open:
            if len(self.weights) == header.clauses:
                if token == "0":  # old files close with a lone zero
                    return
                raise line.error(f"there are more clauses than the header's {header.clauses}")
            self.weights.append(_weight(line, token, header) if header.weighted else 1)
            self.is_open = True
            if header.weighted:
                return
        self.literals.append(_literal(line, token, header))
        self.is_open = self.literals[-1] != 0

    def take_block(self, block: Block) -> bool:
        """Take all of a block that holds only plain, valid clauses. Say whether it was one."""
        header = self.header
        if header is None or (tokens := _plain_numbers(block.data, header.top)) is None:
            return False
        numbers, hard = tokens
        opens = np.append(not self.is_open, numbers[:-1] == 0)
        is_weight = opens & header.weighted
        literals = numbers[~is_weight]
        weights = np.where(is_weight, numbers, 1)[opens]
        room = np.inf if header.clauses is None else header.clauses - len(self.weights)
        if (
            np.any(hard & ~is_weight)
            or np.any(weights <= 0)  # a weight of 0 would pass for the end of a clause
            or np.any(np.abs(literals) > (header.variables or MAX_VARIABLES))
            or len(weights) > room
        ):
            return False
        weights[hard[opens] | (header.top is not None and weights >= header.top)] = HARD
        self.literals.frombytes(literals.astype(np.int32).tobytes())
        self.weights.frombytes(weights.tobytes())
        self.is_open = numbers[-1] != 0
        return True


def _read(path: str | os.PathLike[str]) -> tuple[_Formula, Line]:
    """The formula in a file, and its last line."""
    formula = _Formula()
    last = None
    for block in read_blocks(path):
        if formula.take_block(block):
            last = block.last_line()
            continue
        for last in block.lines():
            if last.text[0] == "%":  # SATLIB's trailer
                return formula, last
            formula.take_line(last)
    if last is None:
        raise empty_file_error(path)
    return formula, last


def read_maxsat(path: str | os.PathLike[str]) -> Problem:
    """A MAX-SAT instance from a CNF or WCNF file, which may be compressed.

    The value, minimised, is the weight of the falsified clauses. A hard clause weighs one more
    than all soft clauses together, and a result's `violation` counts the falsified hard ones.
    Bit i is variable i + 1.
    """
    formula, last = _read(path)
    header = formula.header
    literals = np.frombuffer(formula.literals, np.int32)
    weights = np.frombuffer(formula.weights, np.int64)
    if formula.is_open:
        raise last.error("the last clause has no closing 0. Is the file truncated?")
    if header and len(weights) < (header.clauses or 0):
        raise last.error(
            f"the file ends after {len(weights)} of the header's {header.clauses} clauses. "
            "Is it truncated?"
        )
    variables = header and (header.variables or int(np.abs(literals).max(initial=0)))
    if not variables:
        raise last.error("the file holds no header and no variable")
    return maxsat(last.path.name, variables, clauses_in(literals), weights)
