"""The pieces of an HTML page that needs no network. All that comes from a user is escaped."""

import base64
import html
from collections.abc import Iterable, Mapping

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff;
       max-width: 80rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d0d7de; }
p { color: #48515b; }
.scroll { overflow: auto; max-height: 42rem; }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .6rem; text-align: left; white-space: nowrap; }
th { position: sticky; top: 0; background: #e8edf2; }
tr:nth-child(odd) td { background: #f6f8fa; }
.number { text-align: right; }
tfoot td { position: sticky; bottom: 0; background: #e8edf2 !important; }
td:first-child, th:first-child { position: sticky; left: 0; }
td { background: #fff; }
th { z-index: 1; }
th:first-child { z-index: 2; }
nav { position: sticky; top: 0; z-index: 3; display: flex; flex-wrap: wrap; gap: .3rem 1rem;
      align-items: center; padding: .5rem 0; background: #fff; border-bottom: 1px solid #d0d7de; }
nav input { flex: 1 1 14rem; font: inherit; padding: .2rem .5rem; }
h2 { scroll-margin-top: 5rem; }
details details { margin-left: 1rem; }
.notice { color: #7d2a00; background: #fff4e5; padding: .5rem .8rem; }
img { max-width: 100%; height: auto; }
summary { cursor: pointer; margin: .5rem 0; }
"""
# A row or a problem stays if its labels hold every word. A word that some label holds whole must
# be whole in all, so that f1 does not bring f10.
_FILTER = """
const simple = text => ` ${text.toLowerCase().replace(/[^\\p{L}\\p{N}.]+/gu, " ").trim()} `;
const labels = row => [...row.querySelectorAll("td:not(.number)")].map(cell => cell.textContent);
const items = [
  ...[...document.querySelectorAll("tbody tr")].map(row => [row, labels(row).join(" ")]),
  ...[...document.querySelectorAll(".item")].map(item => [item, item.firstChild.textContent]),
].map(([element, text]) => [element, simple(text)]);
document.querySelector("nav input").addEventListener("input", event => {
  const words = event.target.value.split(/\\s+/).map(simple).filter(word => word.trim());
  const isWhole = word => items.some(([, text]) => text.includes(word));
  const wanted = words.map(word => (isWhole(word) ? word : word.trim()));
  for (const [element, text] of items) element.hidden = !wanted.every(word => text.includes(word));
});
"""


def text(tag: str, content: str, kind: str = "") -> str:
    """An element that holds plain text, with any class."""
    return f"<{tag}{_class(kind)}>{html.escape(content)}</{tag}>"


def _class(kind: str) -> str:
    return f' class="{kind}"' * bool(kind)


def scrolling(markup: str) -> str:
    """Markup, such as a wide table, in a box that scrolls."""
    return f'<div class="scroll">{markup}</div>'


def folded(title: str, markup: str, kind: str = "") -> str:
    """Markup that opens on a click. The filter can hide the `kind` "item"."""
    return f"<details{_class(kind)}>{text('summary', title)}{markup}</details>"


def image(png: bytes, description: str) -> str:
    """An embedded picture."""
    data = base64.b64encode(png).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/png;base64,{data}">'


def linked_image(stem: str, description: str, width: float, height: float) -> str:
    """A PNG file that loads once it is in view, and leads to its PDF."""
    size = f'width="{width:.0f}" height="{height:.0f}"'
    picture = f'<img alt="{html.escape(description)}" src="{stem}.png" {size} loading="lazy">'
    return f'<a href="{stem}.pdf">{picture}</a>'


def _anchor(title: str) -> str:
    return title.lower().replace(" ", "-")


def _navigation(titles: Iterable[str]) -> str:
    links = "".join(f'<a href="#{_anchor(title)}">{title}</a>' for title in titles)
    hint = "Filter by problem or algorithm"
    return f'<nav>{links}<input type="search" aria-label="{hint}" placeholder="{hint}"></nav>'


def document(
    title: str, notices: Iterable[str], sections: Mapping[str, list[str]], is_long: bool
) -> str:
    """The whole page. A long one gets links to its sections, and a filter."""
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        text("title", title),
        f"<style>{_STYLE}</style>",
    ]
    body = [text("h1", title), *(text("p", notice, "notice") for notice in notices)]
    filled = {name: parts for name, parts in sections.items() if parts}
    if is_long:
        body.append(_navigation(filled))
    for name, parts in filled.items():
        body += [f'<h2 id="{_anchor(name)}">{name}</h2>', *parts]
    if is_long:
        body.append(f"<script>{_FILTER}</script>")
    opening = ["<!doctype html>", '<html lang="en"><head>', *head, "</head><body>"]
    return "\n".join([*opening, *body, "</body></html>\n"])
