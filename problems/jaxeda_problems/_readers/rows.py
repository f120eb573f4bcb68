"""The lines of a file as fields, also after a spreadsheet has saved them."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from jaxeda_problems._text import Line

_SEPARATOR_LINE = re.compile(r'"?sep=(.?)"?[,;]*', re.IGNORECASE)
_QUOTED_COMMA = re.compile(r'"\s*[+-]?[0-9][0-9.]*(,[0-9.]+)+\s*"')
_NO_BREAK = "[\u00a0\u2007\u2009\u202f]"
_SPACED_THOUSANDS = re.compile(rf"(?<![0-9.])[1-9][0-9]{{0,2}}({_NO_BREAK}[0-9]{{3}})+(?![0-9])")


class Row(NamedTuple):
    """A line that holds at least one field."""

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


def rows_of(lines: Iterator[Line]) -> Iterator[Row]:
    """The rows among the lines, of which there is at least one. A line `sep=;` is obeyed."""
    line = next(lines)
    declared = _SEPARATOR_LINE.fullmatch(line.text)
    separator = declared[1] if declared and declared[1] not in ",;" else "\t"
    found = False
    for each in lines if declared else itertools.chain([line], lines):
        line = each._replace(text=each.text.replace(separator, "\t"))
        if fields := _fields(line):
            found = True
            yield Row(line, fields)
    if not found:
        raise line.error("the file holds only separators")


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
