"""Reading a table from a CSV file, as spreadsheets and people save it."""

import codecs
import csv
import io
import itertools
import re
from pathlib import Path
from typing import NamedTuple

_MARKS = ("\t", ";", ",")
_LONGEST_FIELD = 2**30
_MOST_TITLES = 5


class Sheet(NamedTuple):
    """All cells are text.

    Attributes:
        lines: The line of the file on which each row ends.
        has_decimal_commas: Whether its numbers may be written as 1,5.
    """

    rows: list[list[str]]
    lines: list[int]
    has_decimal_commas: bool


def _decoded(path: Path) -> str:
    data = path.read_bytes()
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    if "\0" in text:
        raise ValueError(f"{path} is no text file. Save it as CSV")
    return text.removesuffix("\x1a")


def _delimiter(first_line: str) -> str:
    """That which cuts the line most often, but a comma between digits gives way to the others."""
    bare = re.sub(r'"[^"]*"', "", first_line)
    if any(mark in bare for mark in _MARKS[:2]):
        bare = re.sub(r"(?<=\d),(?=\d)|, ", "", bare)
    mark = max(_MARKS, key=bare.count)
    return mark if mark in bare else " "


def read_sheet(path: Path) -> Sheet:
    """Empty rows are left out, and so are comments and titles before the first row."""
    lines = io.StringIO(_decoded(path), newline="").readlines()
    skipped, mark = 0, None
    for line in lines:
        if said := re.fullmatch(r'"?sep=(.)"?', line.rstrip("\r\n")):
            mark = said[1]
        elif line.strip() and not line.startswith("#"):
            break
        skipped += 1
    if skipped == len(lines):
        raise ValueError(f"{path} holds no table")
    marks = (_delimiter(line.strip("\r\n")) for line in lines[skipped : skipped + _MOST_TITLES])
    mark = mark or next((each for each in marks if each != " "), " ")
    body = [line.strip() for line in lines[skipped:]] if mark == " " else lines[skipped:]
    reader = csv.reader(body, delimiter=mark, skipinitialspace=True, strict=True)
    limit = csv.field_size_limit(_LONGEST_FIELD)
    try:
        found = [(row, skipped + reader.line_num) for row in reader if "".join(row).strip()]
    except csv.Error as error:
        raise ValueError(f"{path}, line {skipped + reader.line_num}: {error}") from None
    finally:
        csv.field_size_limit(limit)
    found = list(itertools.dropwhile(lambda pair: sum(map(bool, pair[0])) < 2, found))
    if not found:
        raise ValueError(f"{path} holds no table of two columns or more")
    width = len(found[0][0])
    for row, line_number in found:
        if len(row) < width or "".join(row[width:]).strip():
            raise ValueError(
                f"{path}, line {line_number}: it has {len(row)} cells, but the first has {width}"
            )
    rows = [row[:width] for row, _ in found]
    # A file with both, such as 1,500 and 2.5, sets its thousands apart with one of them.
    has_points = any(re.fullmatch(r"[-+]?\d*\.\d+", cell.strip()) for row in rows for cell in row)
    has_commas = any(re.fullmatch(r"[-+]?\d+,\d+", cell.strip()) for row in rows for cell in row)
    is_sure = mark != "," or any(_is_decimal_comma(cell) for row in rows for cell in row)
    return Sheet(rows, [n for _, n in found], is_sure and not (has_points and has_commas))


def _is_decimal_comma(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(0,\d+|\d+,(\d{1,2}|\d{4,}))", cell.strip()))


def number_in(cell: str, has_decimal_commas: bool) -> float:
    """An empty cell, and one that says that it has no number, is NaN."""
    text = cell.strip().removeprefix("'").replace("−", "-")
    if text.lower() in ("", "na", "n/a", "#n/a", "none", "null", "-"):
        return float("nan")
    if "_" in text:
        raise ValueError(text)
    return float(text.replace(",", ".") if has_decimal_commas else text)
