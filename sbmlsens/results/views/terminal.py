"""Lay a view out as text that fits a terminal."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace

from rich.cells import cell_len

from sbmlsens.results.views.blocks import Block, Row, View
from sbmlsens.support.text import WIDTH, wrapped

_GAP = "  "
_LONGEST_BAR = 8  # characters on each side of the axis, where there is room
_SHORTEST_BAR = 4  # the same, where room is short
_NARROWEST_LABELS = 12  # where numbers need the room, a longer label gets a line of its own
_ASCII_SIGNS = {"█": "#", "▐": "#", "▌": "#", "│": "|", "±": "+/-"}


def as_text(view: View) -> str:
    parts = ["\n".join(_lines(block)) for block in view.blocks]
    parts.append("\n".join(wrapped(remark, further="    ") for remark in view.remarks))
    return _encodable("\n\n".join(filter(None, parts)))


def _encodable(text: str) -> str:
    """Return the text with plain signs in place of those that standard output has no bytes for."""
    for sign, plain in _ASCII_SIGNS.items():
        if not sign.encode(getattr(sys.stdout, "encoding", None) or "utf-8", "ignore"):
            text = text.replace(sign, plain)
    return text


def _lines(block: Block) -> Iterator[str]:
    indent = _GAP if block.title else ""
    heading = [block.heading] if cell_len(block.heading) <= WIDTH else [block.title, block.source]
    yield from map(wrapped, filter(None, heading))
    if block.rows:
        yield from (f"{indent}{line}".rstrip() for line in _table(block, WIDTH - len(indent)))
    if block.folded:
        yield wrapped(block.folded, indent, 2 * indent)


def _table(block: Block, room: int) -> Iterator[str]:
    """Short of room, the bars shrink, then spare columns go, and then long labels stand on their own lines."""
    rows = [Row([_encodable(cell) if n else cell for n, cell in enumerate(row.cells)], *row[1:]) for row in block.rows]
    rows.insert(0, Row(block.header))
    widths = [max(map(cell_len, column)) for column in zip(*(row.cells for row in rows), strict=True)]
    notes_width = max(len(row.note) for row in rows)
    free = room - sum(widths) - len(_GAP) * (len(widths) - 1) - (len(_GAP) + notes_width if notes_width else 0)
    bar_width = 0
    if any(row.bar for row in rows):
        free -= len(_GAP) + 1  # the axis
        bar_width = min(max(free // 2, _SHORTEST_BAR), _LONGEST_BAR)
    lacking = max(2 * bar_width - free, 0)
    spare = [name for name in block.spare if name in block.header]
    if lacking and spare:
        yield from _table(_without(block, spare[0]), room)
        return
    widths[0] = max(widths[0] - lacking, min(widths[0], _NARROWEST_LABELS))
    for row in rows:
        yield from _row(row, widths, bar_width, room)


def _without(block: Block, name: str) -> Block:
    def others(cells: Sequence[str]) -> list[str]:
        return [cell for cell, column in zip(cells, block.header, strict=True) if column != name]

    rows = [row._replace(cells=others(row.cells)) for row in block.rows]
    return replace(block, header=others(block.header), rows=rows)


def _row(row: Row, widths: Sequence[int], bar_width: int, room: int) -> Iterator[str]:
    label, *numbers = row.cells
    if cell_len(label) > widths[0]:
        yield from wrapped(label, width=room).splitlines()
        label = ""
    cells = [label + " " * (widths[0] - cell_len(label)), *map(str.rjust, numbers, widths[1:])]
    if bar_width and row.bar is not None:
        cells.append(_bar(row.bar, bar_width))
    yield _GAP.join([*cells, row.note])


def _bar(share: float, bar_width: int) -> str:
    whole, half = divmod(round(2 * bar_width * abs(share)), 2)
    left = "▐" * half + "█" * whole if share < 0 else ""
    right = "█" * whole + "▌" * half if share > 0 else ""
    return f"{left:>{bar_width}}│{right:<{bar_width}}"
