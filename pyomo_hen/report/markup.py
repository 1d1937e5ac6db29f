"""Pieces of HTML. Every argument is escaped, unless it is one of these pieces."""

import re
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

from pyomo_hen.core.errors import printable
from pyomo_hen.report.style import BAND, COLD, GOOD, HOT, INK, MUTED, PINCH, RULE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAGE_POINTS = 900
_CSS = (
    f"""
:root {{ --ink: {INK}; --muted: {MUTED}; --rule: {RULE}; --band: {BAND};
  --hot: {HOT}; --cold: {COLD}; --good: {GOOD}; --pinch: {PINCH}; }}
"""
    + """
body { font: 15px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif; color: var(--ink);
  background: white; max-width: 1120px; margin: 0 auto; padding: 32px 24px;
  overflow-wrap: break-word; }
h1 { font-size: 30px; line-height: 1.2; margin: 2px 0 6px; }
h2 { font-size: 20px; margin: 40px 0 12px; padding-bottom: 6px;
  border-bottom: 2px solid var(--ink); }
h3 { font-size: 15px; margin: 22px 0 6px; }
p { margin: 8px 0; max-width: 88ch; }
header p, figcaption, footer, dt, label, .aside { color: var(--muted); font-size: 13px; }
header p { margin: 0; }
footer { margin-top: 40px; padding-top: 8px; border-top: 1px solid var(--rule); }
nav { margin: 16px 0; display: flex; flex-wrap: wrap; gap: 2px 20px; font-size: 14px; }
a { color: var(--cold); text-decoration: none; }
dl { display: flex; flex-wrap: wrap; gap: 10px; margin: 18px 0; }
dl div { flex: 1 1 auto; background: var(--band); padding: 10px 14px; border-radius: 4px; }
dd { margin: 0; font-size: 21px; font-weight: 600; }
.verdict { border-left: 4px solid var(--pinch); padding: 2px 16px; margin: 18px 0; }
.verdict.good { border-color: var(--good); }
.verdict.bad { border-color: var(--hot); background: #fcefed; }
.verdict h3 { margin: 6px 0; font-size: 17px; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; margin: 10px 0; font-size: 13px; min-width: 50%;
  font-variant-numeric: tabular-nums; }
th, td { padding: 5px 6px; text-align: right; border-bottom: 1px solid var(--rule); }
th { vertical-align: bottom; border-bottom-color: var(--muted); }
td { white-space: nowrap; }
.text { text-align: left; }
.long { white-space: normal; min-width: 20ch; max-width: 44ch; }
tfoot td { font-weight: 600; border-top: 1px solid var(--muted); border-bottom: 0; }
figure { margin: 14px 0; }
svg { display: block; max-width: 100%; height: auto; }
#network svg { zoom: 1.2; }
input:checked ~ .scroll svg { max-width: none; }
.pair { display: grid; gap: 0 28px;
  grid-template-columns: repeat(auto-fit, minmax(min(420px, 100%), 1fr)); }
@page { margin: 14mm; }
@media print {
  body { padding: 0; font-size: 11px; print-color-adjust: exact; }
  nav, input, label { display: none; }
  table { font-size: 8.5px; } th, td { padding: 3px 4px; } dd { font-size: 14px; }
  .scroll { overflow: visible; }
  input:checked ~ .scroll svg { max-width: 100%; }
  svg { max-height: 230mm; }
  figure, tr { break-inside: avoid; } h2, h3 { break-after: avoid; }
  tfoot { display: table-row-group; }
}
"""
)


class Html(str):
    """Text that is markup already."""


def _escaped(text: str) -> str:
    return escape(printable(text))


def tag(name: str, *children: str, **attributes: str) -> Html:
    """An element. Write the attribute `class` as `class_`."""
    given = "".join(f' {k.rstrip("_")}="{_escaped(v)}"' for k, v in attributes.items() if v)
    inside = "".join(c if isinstance(c, Html) else _escaped(c) for c in children)
    return Html(f"<{name}{given}>{inside}</{name}>" + ("" if name in ("td", "th") else "\n"))


def bullets(lines: Iterable[str]) -> Html:
    return tag("ul", *(tag("li", line) for line in lines))


def tiles(values: dict[str, str]) -> Html:
    return tag("dl", *(tag("div", tag("dt", k), tag("dd", v)) for k, v in values.items()))


def table(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    text: Sequence[int] = (0,),
    total: Sequence[str] = (),
) -> Html:
    """A table whose columns hold numbers, but for those in `text`."""

    def table_row(kind: str, cells: Sequence[str]) -> Html:
        looks = [("text" + " long" * (len(c) > 16)) * (i in text) for i, c in enumerate(cells)]
        return tag("tr", *(tag(kind, c, class_=k) for c, k in zip(cells, looks, strict=True)))

    parts = [
        tag("thead", table_row("th", header)),
        tag("tbody", *(table_row("td", row) for row in rows)),
    ]
    if total:
        parts.append(tag("tfoot", table_row("td", total)))
    return tag("div", tag("table", *parts), class_="scroll")


def picture(figure: "Figure", caption: str) -> Html:
    """An inline picture. One that is wider than the page gets a switch to its full size."""
    from pyomo_hen.report.canvas import svg

    # Each picture numbers its groups from 1, and ids must be unique on a page.
    drawing = Html(re.sub(r'<g id="[^"]*"', "<g", svg(figure, salt=caption)))
    parts = [tag("div", drawing, class_="scroll", role="img", **{"aria-label": caption})]
    if 72 * figure.get_figwidth() > _PAGE_POINTS:
        parts[:0] = [
            Html('<input type="checkbox" aria-label="Full size">'),
            tag("label", "Full size"),
        ]
    return tag("figure", *parts, tag("figcaption", caption))


def document(title: str, *body: Html) -> str:
    head = Html(
        '<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
    )
    page = tag("head", head, tag("title", title), tag("style", Html(_CSS))), tag("body", *body)
    return "<!DOCTYPE html>\n" + tag("html", *page, lang="en")
