"""The lines of a file as fields, also after a spreadsheet has saved them."""

import re
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from jaxeda import Permutation
from jaxeda_problems._binary import MAX_VARIABLES
from jaxeda_problems._readers.text import Line

_SEPARATOR_LINE = re.compile(r'"?sep=(.?)"?[,;]*', re.IGNORECASE)
_COMMENT = re.compile(r'^"?(#|%|//).*|(?<=[0-9])[\s,;"]*(#|//).*')
_QUOTED_COMMA = re.compile(r'"\s*[+-]?[0-9][0-9.]*(,[0-9.]+)+\s*"')
_NO_BREAK = "[\u00a0\u2007\u2009\u202f]"
_SPACED_THOUSANDS = re.compile(rf"(?<![0-9.])[1-9][0-9]{{0,2}}({_NO_BREAK}[0-9]{{3}})+(?![0-9])")


class Row(NamedTuple):
    """A line with its fields."""

    line: Line
    fields: list[str]

    def unlike(self, what: str, layout: str) -> ValueError:
        """The error for a row that is not what was expected."""
        whole = self.line.text.strip(",; \t")
        if number := _QUOTED_COMMA.fullmatch(whole) or _SPACED_THOUSANDS.fullmatch(whole):
            return _ambiguous(self.line, number[0])
        return self.line.error(f"expected {what} as '{layout}', found {self.line.text[:60]!r}")


def _ambiguous(line: Line, number: str) -> ValueError:
    doubt = "comma may mark thousands or decimals"
    if "," not in number:
        doubt = "no-break space may mark thousands or separate two numbers"
    return line.error(
        f"{number[:40]} is ambiguous: its {doubt}. "
        "Save the file with decimal points and without thousands separators"
    )


def _fields(line: Line) -> list[str]:
    """Commas separate fields, unless semicolons or bare white space do: then they are suspect."""
    text = line.text.strip(",; \t")
    if (quoted := _QUOTED_COMMA.search(text)) and quoted[0] != text:
        raise _ambiguous(line, quoted[0])
    if re.search(r"[,;\t]", line.text):
        text = _SPACED_THOUSANDS.sub(lambda number: re.sub(_NO_BREAK, "", number[0]), text)
    elif " " in text and (spaced := _SPACED_THOUSANDS.search(text)):
        raise _ambiguous(line, spaced[0])
    text = re.sub(r"\s*,\s*", ",", text.replace('"', "").strip()).strip(",; \t")
    return re.split(r"[;\s]+" if re.search(r"[;\s]", text) else ",", text) if text else []


def row_of(line: Line) -> Row:
    """A bare line with its fields, which may be none."""
    return Row(line, _fields(line))


def bare_lines(lines: Iterator[Line]) -> Iterator[Line]:
    """The lines without comments, which begin with #, % or //. A line `sep=;` is obeyed."""
    line = next(lines)
    declared = _SEPARATOR_LINE.fullmatch(line.text)
    separator = declared[1] if declared and declared[1] not in ",;" else "\t"
    yield line._replace(text="" if declared else _COMMENT.sub("", line.text))
    for line in lines:
        yield line._replace(text=_COMMENT.sub("", line.text.replace(separator, "\t")))


def rows_of(lines: Iterator[Line]) -> Iterator[Row]:
    """The rows among the lines, of which there is at least one."""
    found = False
    for line in bare_lines(lines):
        if (row := row_of(line)).fields:
            found = True
            yield row
    if not found:
        raise line.error("the file holds only separators and comments")


class Cursor:
    """A place among rows, with errors for the ones that are missing or misshapen."""

    def __init__(self, rows: list[Row], place: int = 0) -> None:
        self._rows = rows
        self._place = place

    def peek(self) -> Row | None:
        """The next row, if there is one."""
        return self._rows[self._place] if self._place < len(self._rows) else None

    def take(self, what: str, layout: str | None = None) -> Row:
        """Move past the next row, which must have as many fields as any `layout`."""
        row = self.peek()
        if row is None:
            raise self._rows[-1].line.error(f"the file ends before {what}. Is it truncated?")
        if layout and len(row.fields) != len(layout.split()):
            raise row.unlike(what, layout)
        self._place += 1
        return row


class Numbers:
    """The numbers of some rows, which may break anywhere."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self._tokens = [(row.line, token) for row in rows for token in row.fields]
        self._place = 0

    @property
    def next_line(self) -> Line | None:
        """The line of the next number, if there is one."""
        return self._tokens[self._place][0] if self._place < len(self._tokens) else None

    @property
    def left(self) -> int:
        """How many have not been taken."""
        return len(self._tokens) - self._place

    def taken(self, count: int, what: str) -> list[tuple[Line, str]]:
        """Move past so many, and give each with its line."""
        if self.left < count:
            raise self._tokens[-1][0].error(
                f"the numbers end before {what}. Is the file truncated?"
            )
        self._place += count
        return self._tokens[self._place - count : self._place]

    def size(self, what: str, limit: int = MAX_VARIABLES) -> int:
        """The next, as a size that a header claims."""
        ((line, token),) = self.taken(1, what)
        return line.size(token, what, 1, limit)

    def amounts(self, count: int, what: str) -> list[int | Fraction]:
        """The next ones, which are exact and not negative."""
        return [line.amount(token, what) for line, token in self.taken(count, what)]

    def reals(self, count: int, what: str) -> np.ndarray:
        """The next ones as float64."""
        return np.array(
            [line.decimal(token, what) for line, token in self.taken(count, what)], float
        )

    def order(self, count: int, what: str) -> np.ndarray:
        """The next ones as an order of 0 to `count` - 1. In the file, they count from 1 or 0."""
        tokens = self.taken(count, what)
        items = [line.size(token, what, 0, count) for line, token in tokens]
        try:
            return Permutation(count).checked("the list", items, first=min(1, *items))[0]
        except ValueError as error:
            raise tokens[0][0].error(str(error)) from None

    def require_end(self, announced: str) -> None:
        """Refuse any further number."""
        if extra := self.next_line:
            raise extra.error(f"there are more numbers than {announced}")
