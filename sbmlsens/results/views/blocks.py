"""A view is a run of blocks, each a small table with a title."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from sbmlsens.results.cells import Footnotes


class Row(NamedTuple):
    """The first of the `cells` is a label. `bar` runs from -1 to 1, if there is one."""

    cells: Sequence[str]
    note: str = ""
    bar: float | None = None
    converged: bool = True


@dataclass(frozen=True)
class Block:
    """`folded` is a line about the rows that are not worth one each, with their `folded_notes`.

    `source` follows the title, and `note` is true of every row. The `spare` columns are the first to go where room
    is short.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Row]
    source: str = ""
    note: str = ""
    folded: str = ""
    folded_notes: Sequence[str] = ()
    spare: Sequence[str] = ()

    @property
    def heading(self) -> str:
        return f"{self.title} {self.source}".strip()


class View:
    """The blocks that hold the `most` rows, if there is a limit, and the lines to go below them.

    Each note has become the mark of its footnote, and a block's own have joined its source and its folded line.
    """

    def __init__(self, blocks: Iterable[Block], most: int | None = None, remarks: Sequence[str] = ()) -> None:
        self._footnotes = Footnotes()
        self.blocks: list[Block] = []
        is_cut = False
        shown = 0
        for block in blocks:
            room = len(block.rows) + 1 if most is None else most - shown
            is_cut = room < max(len(block.rows), 1)
            if not is_cut or not self.blocks:  # only the first block may be shown in part
                self.blocks.append(self._marked(replace(block, rows=block.rows[:room])))
            if is_cut:
                break
            shown += max(len(block.rows), 1)
        self.remarks: list[str] = []
        if not all(row.converged for block in self.blocks for row in block.rows):
            self.remarks.append("* not converged")
        self.remarks += self._footnotes.lines()
        if is_cut:
            self.remarks.append("There is more: to_frame() has every row.")
        self.remarks += remarks

    def _marked(self, block: Block) -> Block:
        mark = self._footnotes.mark
        source = f"{block.source} {mark(block.note)}".strip()
        rows = [row._replace(note=f"{'' if row.converged else '*'} {mark(row.note)}".strip()) for row in block.rows]
        folded = " ".join([block.folded, *map(mark, block.folded_notes)]).strip()
        return replace(block, source=source, rows=rows, folded=folded)
