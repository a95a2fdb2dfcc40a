"""Lay a view out as HTML. Styles are inline, as notebooks may drop a style sheet, and suit dark themes too."""

from collections.abc import Iterator
from html import escape

from sbmlsens.results.views.blocks import Block, Row, View

_LEFT = "padding:0.15em 0.7em;text-align:left"
_RIGHT = "padding:0.15em 0.7em;text-align:right"
_POSITIVE_COLOUR = "#0072B2"  # blue
_NEGATIVE_COLOUR = "#D55E00"  # vermilion


def as_html(view: View) -> str:
    """All blocks are one table, so that their columns line up."""
    rows = "".join(f"<tr>{row}</tr>" for block in view.blocks for row in _rows(block))
    remarks = "".join(f'<div style="font-size:90%">{escape(remark)}</div>' for remark in view.remarks)
    table = f'<table style="border-collapse:collapse;table-layout:auto;margin:0 0 0.5em">{rows}</table>'
    # Without these classes, MathJax would read dollar signs in a name as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}{remarks}</div>'


def _rows(block: Block) -> Iterator[str]:
    across = f'colspan="{len(block.header) + 2}"'
    if block.title:
        yield f'<th {across} style="{_LEFT};padding-top:0.9em">{escape(block.heading)}</th>'
    if block.rows:
        yield _cells(Row(block.header), "th", "font-weight:normal;border-bottom:1px solid #888")
    yield from (_cells(row, "td", "") for row in block.rows)
    if block.folded:
        yield f'<td {across} style="{_LEFT};opacity:0.7">{escape(block.folded)}</td>'


def _cells(row: Row, tag: str, style: str) -> str:
    label, *numbers = map(escape, row.cells)
    cells = [(label, _LEFT), *((number, f"{_RIGHT};white-space:nowrap") for number in numbers)]
    cells += [(_bar(row.bar), _LEFT), (escape(row.note), _LEFT)]
    return "".join(f'<{tag} style="{alignment};{style}">{text}</{tag}>' for text, alignment in cells)


def _bar(share: float | None) -> str:
    if share is None:
        return ""
    place = f"margin-left:{50 + 50 * min(share, 0):.1f}%;width:{50 * abs(share):.1f}%;min-width:1px"
    colour = _POSITIVE_COLOUR if share > 0 else _NEGATIVE_COLOUR
    return f'<div style="width:12em"><div style="{place};height:0.8em;background:{colour}"></div></div>'
