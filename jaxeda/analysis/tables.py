"""Tables as Markdown, LaTeX, CSV and HTML. Whatever a label holds, it stays text."""

import html
import math
import numbers
import re
from typing import TYPE_CHECKING, Any

from jaxeda.analysis.latex import Bold, tabulars

if TYPE_CHECKING:
    import pandas as pd


def format_cell(value: Any) -> str:
    """A number with the digits that a reader needs, or text on one line."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        text = re.sub(r"[^\S\N{NO-BREAK SPACE}]+", " ", str(value)).strip()
        return Bold(text) if isinstance(value, Bold) else text
    number = float(value)
    if math.isnan(number):
        return "-"
    if abs(number) < 2**53 and number.is_integer():
        return str(int(number))
    return f"{number:.0f}" if 1e4 <= abs(number) < 1e11 else f"{number:.4g}"


def _rows(table: "pd.DataFrame") -> list[list[str]]:
    body = table.itertuples(index=False)
    return [[format_cell(value) for value in row] for row in (table.columns, *body)]


def _numeric(table: "pd.DataFrame") -> list[bool]:
    """A comparison holds its numbers as text, and says so in its `attrs`."""
    if table.attrs.get("is_comparison"):
        return [place > 0 for place in range(table.shape[1])]
    return [dtype.kind in "iuf" for dtype in table.dtypes]


def _unglued(text: str) -> str:
    return text.replace("\N{NO-BREAK SPACE}", " ")


def _aligned(rows: list[list[str]], numeric: list[bool]) -> list[list[str]]:
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.rjust if right else str.ljust for right in numeric]
    return [[pad(c, w) for pad, c, w in zip(pads, row, widths, strict=True)] for row in rows]


def to_text(table: "pd.DataFrame") -> str:
    """Aligned columns, for a terminal."""
    rows = _aligned(_rows(table), _numeric(table))
    return _unglued("\n".join("  ".join(row).rstrip() for row in rows))


def to_markdown(table: "pd.DataFrame") -> str:
    """A pipe table."""
    special = re.compile(r"[\\|*`<>\[\]$&~]|(?<![^\W_])_|_(?![^\W_])")

    def marked_up(cell: str) -> str:
        text = special.sub(r"\\\g<0>", _unglued(cell))
        return f"**{text}**" if isinstance(cell, Bold) else text

    rows = [[marked_up(cell) for cell in row] for row in _rows(table)]
    header, *body = _aligned(rows, _numeric(table))
    rule = [
        "-" * (len(c) - 1) + (":" if r else "-")
        for c, r in zip(header, _numeric(table), strict=True)
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *body))


def to_latex(table: "pd.DataFrame") -> str:
    """A `tabular` for the booktabs package, or several if one would not fit on a page."""
    numeric = _numeric(table)
    labels = min(3, [*numeric, True].index(True))
    return tabulars(_rows(table), numeric, labels, table.attrs.get("has_total", False))


def to_csv(table: "pd.DataFrame") -> str:
    """Full precision. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        risky = value.lstrip().startswith(("=", "+", "-", "@"))
        return "'" * risky + _unglued(value)

    plain = table.astype(object).map(inert).rename(columns=inert)
    return plain.to_csv(index=False, lineterminator="\n")


def to_html(table: "pd.DataFrame") -> str:
    """A `table` element."""
    classes = [' class="number"' if right else "" for right in _numeric(table)]

    def element(tag: str, kind: str, cell: str) -> str:
        text = html.escape(cell)
        content = f"<strong>{text}</strong>" if isinstance(cell, Bold) else text
        return f"<{tag}{kind}>{content}</{tag}>"

    def row_of(tag: str, cells: list[str]) -> str:
        inner = (element(tag, *pair) for pair in zip(classes, cells, strict=True))
        return f"<tr>{''.join(inner)}</tr>"

    header, *body = _rows(table)
    total = [row_of("td", body.pop())] if table.attrs.get("has_total") else []
    parts = {
        "thead": [row_of("th", header)],
        "tbody": [row_of("td", row) for row in body],
        "tfoot": total,
    }
    groups = ("\n".join([f"<{tag}>", *rows, f"</{tag}>"]) for tag, rows in parts.items() if rows)
    return "\n".join(["<table>", *groups, "</table>"])
