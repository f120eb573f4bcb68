"""LaTeX tables that fit a page, and need no package but booktabs.

A table that does not fit as it is gets smaller type, and its cells wrap if that saves a split. If
it is still too wide, it is cut into panels that repeat its labels, and if it is too long, into
blocks that repeat its header.
"""

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from jaxeda.analysis.latex_text import escaped, width_of

Rows = list[list[str]]


class _Size(NamedTuple):
    """A size of type, with the em and the lines that a page of LaTeX's article class then has."""

    command: str
    width: float
    lines: int


_USUAL = _Size(r"\footnotesize", 39, 42)
_SMALL = _Size(r"\scriptsize", 41, 54)
_GAP = 0.72
_BOLD = 1.16
_CAPS = (math.inf, 20, 15, 12, 10, 8.5, 7.5, 6.5)
_ALL_LABELS = 22  # the most that the repeated columns take together
_TIGHT_LABELS = (9, 7.5, 6)  # the widths of text, if one lets a table stay in one piece
_LONGEST_CELL = 300
_BETWEEN_WORDS = r"(?<=[-_=/, ])|(?<=[a-z])(?=[A-Z])"


class Bold(str):
    """The text of a cell that is printed in bold."""


def _width(cell: str, text: str | None = None) -> float:
    return width_of(cell if text is None else text) * (_BOLD if isinstance(cell, Bold) else 1)


def _lines(cell: str, width: float) -> list[str]:
    """Breaks come at spaces, else between the words of a name, else anywhere."""
    lines = [""]

    def add(text: str, finer: list[str]) -> None:
        if _width(cell, (lines[-1] + text).rstrip()) <= width:
            lines[-1] += text
        elif not finer or _width(cell, text.rstrip()) <= width:
            lines.append(text)
        else:
            for piece in filter(None, re.split(finer[0], text)):
                add(piece, finer[1:])

    add(cell, [r"(?<= )", _BETWEEN_WORDS, ""])
    return [line.strip() for line in lines if line.strip()] or [""]


def _panels(widths: list[float], labels: int) -> list[list[int]]:
    """The columns of each panel, which get about equally many."""

    def filled(most: float) -> list[list[int]]:
        panels = [list(range(labels))]
        for column in range(labels, len(widths)):
            taken = sum(widths[each] + _GAP for each in panels[-1]) + widths[column]
            if len(panels[-1]) > labels and (taken > _SMALL.width or len(panels[-1]) >= most):
                panels.append(list(range(labels)))
            panels[-1].append(column)
        return panels

    fewest = filled(math.inf)
    even = filled(labels + math.ceil((len(widths) - labels) / len(fewest)))
    return even if len(even) == len(fewest) else fewest


def _narrowest(column: tuple[str, ...]) -> float:
    """The width of a column of numbers in which no number and no short word is broken."""
    header, *body = column
    words = [min(width_of(word), _CAPS[-1]) for word in re.split(_BETWEEN_WORDS, header)]
    return max(words + [_width(cell, word) for cell in body for word in cell.split(" ")])


def _layout(rows: Rows, right: list[bool], labels: int) -> tuple[list[float], list[list[int]]]:
    """The widest columns that give the fewest panels, and those panels."""
    columns = list(zip(*rows, strict=True))
    natural = [max(map(_width, column)) for column in columns]
    floors = [
        _narrowest(c) if is_number else None for c, is_number in zip(columns, right, strict=True)
    ]

    def within(cap: float, text_floor: float) -> tuple[tuple[bool, int], list[float]]:
        least = (text_floor if floor is None else floor for floor in floors)
        widths = [min(own, max(cap, floor)) for own, floor in zip(natural, least, strict=True)]
        panels = _panels(widths, labels)
        widest = max(sum(widths[column] + _GAP for column in panel) for panel in panels) - _GAP
        return (widest > _SMALL.width, len(panels)), widths

    layouts = [within(cap, min(12, _ALL_LABELS / max(labels, 1))) for cap in _CAPS]
    tight = (within(0, text_floor) for text_floor in _TIGHT_LABELS)
    layouts += [layout for layout in tight if layout[0] == (False, 1)]
    _, widths = min(layouts, key=lambda layout: layout[0])
    return widths, _panels(widths, labels)


def _cell(cell: str, width: float, right: bool) -> tuple[str, int]:
    """Its LaTeX, and its count of lines."""
    lines = [escaped(line) for line in _lines(cell, width + 1e-9)]
    if isinstance(cell, Bold):
        lines = [rf"\textbf{{{line}}}" for line in lines]
    if len(lines) == 1:
        return lines[0], 1
    side = "left" if right else "right"
    text = r"\par ".join(lines)
    return rf"\parbox[t]{{{width:.2f}em}}{{\ragged{side} {text}\strut}}", len(lines)


def _blocks(rows: Iterable[tuple[str, int]], room: int) -> Iterator[list[str]]:
    block: list[str] = []
    used = 0
    for row, lines in rows:
        if block and used + lines > room:
            yield block
            block, used = [], 0
        block.append(row)
        used += lines
    yield block


def tabulars(rows: Rows, right: list[bool], labels: int, has_total: bool = False) -> str:
    """One or more `tabular`s of a header and its rows.

    Args:
        right: Whether each column holds numbers.
        labels: How many of the first columns name a row.
        has_total: Whether a rule sets the last row apart.
    """
    rows = [
        [c if len(c) <= _LONGEST_CELL else c[:_LONGEST_CELL] + "…" for c in row] for row in rows
    ]
    widths, panels = _layout(rows, right, labels)
    natural = sum(max(map(_width, column)) + _GAP for column in zip(*rows, strict=True)) - _GAP
    size = _USUAL if natural <= _USUAL.width and len(rows) <= _USUAL.lines else _SMALL

    def line(row: list[str], panel: list[int]) -> tuple[str, int]:
        texts, heights = zip(*(_cell(row[c], widths[c], right[c]) for c in panel), strict=True)
        return " & ".join(texts) + r" \\", max(heights)

    parts = []
    for panel in panels:
        (header, height), *body = (line(row, panel) for row in rows)
        if has_total:
            body[-1] = "\\midrule\n" + body[-1][0], body[-1][1]
        kinds = "".join("r" if right[column] else "l" for column in panel)
        opening = [rf"\noindent\begin{{tabular}}{{@{{}}{kinds}@{{}}}}", r"\toprule", header]
        for block in _blocks(body, size.lines - height):
            rule = [] if block and block[0].startswith(r"\midrule") else [r"\midrule"]
            parts.append("\n".join([*opening, *rule, *block, r"\bottomrule", r"\end{tabular}"]))
    joined = "\n\\par\\medskip\n".join(parts)
    return f"{{{size.command}\\setlength{{\\tabcolsep}}{{0.35em}}%\n{joined}}}\n"


def document(sections: Iterable[tuple[str, str, str]]) -> str:
    """A whole document. A section is a title, a note, and the `tabulars` of a table."""
    lines = [r"\documentclass{article}", r"\usepackage{booktabs}", r"\raggedright"]
    lines.append(r"\begin{document}")
    for title, note, table in sections:
        lines += ["", rf"\section*{{{escaped(title)}}}", escaped(note), r"\par\medskip", table]
    return "\n".join([*lines, r"\end{document}", ""])
