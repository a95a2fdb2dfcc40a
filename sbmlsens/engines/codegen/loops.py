"""Loops that stay loops in a traced kernel, so that its code, and the time to compile it, do not grow with them."""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

from sbmlsens.engines.codegen.lanes import BITS, FLOAT, Cell, Lanes, Tracer

_PLACE = ir.IntType(32)


def for_each(tracer: Tracer, rows: Sequence[Sequence[Cell | float]], body: Callable[..., None]) -> None:
    """Call `body(*row)` for each row in turn. It is traced once, and finds its arguments in tables.

    A column holds cells of one area, or numbers, which the body gets as lanes.
    """
    if not rows:
        return
    builder = tracer.builder
    before = builder.block
    start, done = builder.append_basic_block(), builder.append_basic_block()
    builder.branch(start)
    builder.position_at_end(start)
    index = builder.phi(BITS)
    index.add_incoming(BITS(0), before)
    tables = _Tables(tracer, index)
    body(*map(tables.entry, zip(*rows, strict=True)))
    following = builder.add(index, BITS(1))
    index.add_incoming(following, builder.block)
    branch = builder.cbranch(builder.icmp_unsigned("<", following, BITS(len(rows))), start, done)
    branch.set_metadata("llvm.loop", _never_unrolled(tracer.module))
    builder.position_at_end(done)


def while_any(tracer: Tracer, step: Callable[[], Lanes]) -> None:
    """Call `step` once, and then again for as long as the mask that it returns holds in some lane."""
    builder = tracer.builder
    start, done = builder.append_basic_block(), builder.append_basic_block()
    builder.branch(start)
    builder.position_at_end(start)
    builder.cbranch(tracer.holds_anywhere(step()), start, done)
    builder.position_at_end(done)


class _Tables:
    """Looks up the entries of one row. Columns of cells that lie a fixed distance apart share a table."""

    def __init__(self, tracer: Tracer, index: Any) -> None:
        self._tracer, self._index = tracer, index
        self._known: dict[tuple[Any, tuple[float, ...]], Any] = {}

    def entry(self, column: Sequence[Any]) -> Cell | Lanes:
        tracer, builder = self._tracer, self._tracer.builder
        if not isinstance(column[0], Cell):
            return tracer.broadcast(self._look_up(FLOAT, tuple(map(float, column))))
        (area,) = {cell.area for cell in column}
        lowest = min(cell.place for cell in column)
        distance = self._look_up(_PLACE, tuple(cell.place - lowest for cell in column))
        return type(column[0])(tracer, area, builder.add(builder.zext(distance, BITS), BITS(lowest)))

    def _look_up(self, kind: Any, values: tuple[float, ...]) -> Any:
        if (kind, values) not in self._known:
            builder, table = self._tracer.builder, self._tracer.constants(kind, values)
            self._known[kind, values] = builder.load(builder.gep(table, [BITS(0), self._index], inbounds=True))
        return self._known[kind, values]


def _never_unrolled(module: Any) -> Any:
    """Return a loop's metadata. LLVM asks that its first entry be itself."""
    option = module.add_metadata(["llvm.loop.unroll.disable"])
    node = ir.MDValue(module, [], name=str(len(module.metadata)))
    node.operands = (node, option)
    return node
