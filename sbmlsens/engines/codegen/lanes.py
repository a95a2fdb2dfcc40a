"""Values that stand for one number in each of several paths.

Arithmetic on `Lanes` emits LLVM vector instructions, so ordinary Python that handles them, loops
over channels included, writes a kernel that is vectorised by construction. No fast-math flag is
set: NaN and infinity behave as in NumPy.
"""

import struct
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial, reduce
from typing import Any, TypeVar

from llvmlite import ir

FLOAT = ir.DoubleType()
BITS = ir.IntType(64)
MASK = ir.IntType(1)
_INT32 = ir.IntType(32)
_Item = TypeVar("_Item")
_SECTION_ITEMS = 24  # channels or the like, in each function of a large kernel
_CACHE_LINE = 64  # bytes
_ALIGNMENT = 32  # bytes: what a part of four floats can count on


def _binary(on_floats: str, on_bits: str, swap: bool = False) -> Callable[["Lanes", Any], "Lanes"]:
    def method(self: "Lanes", other: Any) -> "Lanes":
        operands = [self, self.tracer.lanes(other, self.kind)]
        emit = getattr(self.tracer.builder, on_floats if self.kind == FLOAT else on_bits)
        return self.tracer.by_part(emit, *(reversed(operands) if swap else operands))

    return method


def _comparison(relation: str) -> Callable[["Lanes", Any], Any]:
    def method(self: "Lanes", other: Any) -> "Lanes":
        builder = self.tracer.builder
        emit = builder.fcmp_unordered if relation == "!=" else builder.fcmp_ordered
        return self.tracer.by_part(partial(emit, relation), self, other)

    return method


class Lanes:
    """Floats, 64-bit words (BITS) or truth values (MASK), as one LLVM vector for each of the block's `parts`."""

    def __init__(self, tracer: "Tracer", parts: list[Any]) -> None:
        self.tracer = tracer
        self.parts = parts
        self.kind = parts[0].type.element
        self.is_uniform = False  # whether all lanes are known to hold one value

    __add__, __radd__ = _binary("fadd", "add"), _binary("fadd", "add", swap=True)
    __sub__, __rsub__ = _binary("fsub", "sub"), _binary("fsub", "sub", swap=True)
    __mul__, __rmul__ = _binary("fmul", "mul"), _binary("fmul", "mul", swap=True)
    __truediv__, __rtruediv__ = _binary("fdiv", ""), _binary("fdiv", "", swap=True)
    __and__, __or__, __xor__ = _binary("", "and_"), _binary("", "or_"), _binary("", "xor")
    __lshift__, __rshift__ = _binary("", "shl"), _binary("", "lshr")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    __eq__, __ne__ = map(_comparison, ("==", "!="))

    def __neg__(self) -> "Lanes":
        return self.tracer.by_part(self.tracer.builder.fneg, self)

    def __invert__(self) -> "Lanes":
        return self ^ (1 if self.kind == MASK else 2**64 - 1)

    def __abs__(self) -> "Lanes":
        return self.tracer.intrinsic("fabs", self)

    def __bool__(self) -> bool:
        raise TypeError("Lanes may differ, so a kernel cannot branch on them; use where().")

    def view(self, kind: Any) -> "Lanes":
        """Return the same bits as another kind."""
        return self.tracer.by_part(partial(self.tracer.builder.bitcast, typ=self.tracer.vector(kind)), self)


class Cell:
    """One vector in memory: a row of the block of paths, or scratch space.

    Its `place` in its `area` counts floats. It is a number, or inside a loop an LLVM value.
    """

    def __init__(self, tracer: "Tracer", area: str, place: Any) -> None:
        self._tracer = tracer
        self.area = area
        self.place = place

    def _addresses(self) -> Iterator[Any]:
        tracer, builder = self._tracer, self._tracer.builder
        for part in range(0, tracer.width, tracer.size):
            place = BITS(self.place + part) if isinstance(self.place, int) else builder.add(self.place, BITS(part))
            start = builder.gep(tracer.areas[self.area], [place], inbounds=True)
            yield builder.bitcast(start, tracer.vector(FLOAT).as_pointer())

    @property
    def value(self) -> Lanes:
        builder = self._tracer.builder
        return Lanes(self._tracer, [builder.load(address, align=_ALIGNMENT) for address in self._addresses()])

    @value.setter
    def value(self, new: Any) -> None:
        for part, address in zip(self._tracer.storable(new).parts, self._addresses(), strict=True):
            self._tracer.builder.store(part, address, align=_ALIGNMENT)


class Constant(Cell):
    """An entry of the kernel's table: one number, which all lanes read."""

    @property
    def value(self) -> Lanes:
        builder = self._tracer.builder
        place = BITS(self.place) if isinstance(self.place, int) else self.place
        return self._tracer.broadcast(builder.load(builder.gep(self._tracer.areas[self.area], [place], inbounds=True)))

    @value.setter
    def value(self, new: Any) -> None:
        raise TypeError("A kernel cannot change its table.")


class Tracer:
    """Writes the function `(block, table, until, patience, most) -> steps` into an LLVM module.

    The block holds rows of `width` floats, aligned to 64 bytes, and the table holds constants.
    A CPU that `has_masks` keeps truth values in registers of their own. On any other, a row is cut into parts of
    the `size` of that CPU's vectors. Otherwise LLVM would pack the truth values of a wider vector, and spend more
    on that than on the arithmetic.
    """

    def __init__(self, module: Any, width: int, sectioned: bool, has_masks: bool) -> None:
        self.module = module
        self.width = width
        self._sectioned = sectioned
        self._has_masks = has_masks
        self.after_section: Callable[[], None] = lambda: None  # may raise, to give the kernel up
        self._began = time.monotonic()
        self._paused_at: float | None = None
        self.size = width if has_masks else 4
        pointer = FLOAT.as_pointer()
        self.function = self._define(ir.FunctionType(BITS, [pointer, pointer, FLOAT, BITS, BITS]))
        self.builder = ir.IRBuilder(self.function.append_basic_block())
        self._scratch = self.builder.alloca(FLOAT, size=BITS(width))
        self._scratch.align = _CACHE_LINE
        self._cells = 0
        self.areas = {"block": self.function.args[0], "table": self.function.args[1], "scratch": self._scratch}

    def _define(self, signature: Any) -> Any:
        function = ir.Function(self.module, signature, self.module.get_unique_name("lanes"))
        function.linkage = "internal"
        function.attributes.add("nounwind")
        # A vector that is spilled must not straddle two cache lines. Inlining would lose the alignment.
        function.attributes.add("noinline")
        function.attributes.alignstack = _CACHE_LINE
        for argument in function.args:
            if isinstance(argument.type, ir.PointerType):
                argument.add_attribute("noalias")
        return function

    @property
    def seconds(self) -> float:
        """The time spent on writing code so far, from which LLVM's time can be foreseen."""
        return (self._paused_at or time.monotonic()) - self._began

    @contextmanager
    def writing_tables(self) -> Iterator[None]:
        """Leave a block out of `seconds`, as its time goes into tables that cost LLVM little."""
        self._paused_at = time.monotonic()
        yield
        self._began += time.monotonic() - self._paused_at
        self._paused_at = None

    def vector(self, kind: Any) -> Any:
        return ir.VectorType(kind, self.size)

    def lanes(self, value: Any, kind: Any = FLOAT) -> Lanes:
        """Return `value`, or a Python number in every lane."""
        if isinstance(value, Lanes):
            return value
        number = kind(float(value) if kind == FLOAT else int(value))
        return self._uniform(ir.Constant(self.vector(kind), [number] * self.size))

    def _uniform(self, vector: Any) -> Lanes:
        lanes = Lanes(self, [vector] * (self.width // self.size))
        lanes.is_uniform = True
        return lanes

    def by_part(self, emit: Callable[..., Any], *operands: Any) -> Lanes:
        """Emit an instruction for each part of the `operands`."""
        return Lanes(self, [emit(*parts) for parts in zip(*(self.lanes(a).parts for a in operands), strict=True)])

    def broadcast(self, scalar: Any) -> Lanes:
        empty = ir.Constant(self.vector(FLOAT), ir.Undefined)
        first = self.builder.insert_element(empty, scalar, _INT32(0))
        return self._uniform(self.builder.shuffle_vector(first, empty, ir.Constant(self.vector(_INT32), None)))

    def row(self, index: int) -> Cell:
        return Cell(self, "block", int(index) * self.width)

    def cell(self, value: Any = None) -> Cell:
        """Return new scratch space. Values cross from one section to another through cells."""
        self._cells += 1
        self._scratch.operands = (BITS(self._cells * self.width),)
        cell = Cell(self, "scratch", (self._cells - 1) * self.width)
        if value is not None:
            cell.value = value
        return cell

    def table(self, index: int) -> Lanes:
        return self.constant(index).value

    def constant(self, index: int) -> Constant:
        return Constant(self, "table", int(index))

    def until(self) -> Lanes:
        return self.broadcast(self.function.args[2])

    def where(self, mask: Lanes, a: Any, b: Any) -> Lanes:
        return self.by_part(self.builder.select, mask, a, b)

    def storable(self, value: Any) -> Lanes:
        """Keep LLVM from making a choice and its store one masked store, which takes AMD's AVX2 some forty steps."""
        lanes = self.lanes(value)
        is_choice = isinstance(lanes.parts[0], ir.SelectInstr)
        return self.intrinsic("arithmetic.fence", lanes) if is_choice and not self._has_masks else lanes

    def add_where(self, mask: Lanes, total: Lanes, amount: Any) -> Lanes:
        """Without masks, clearing the amount is cheaper than blending two sums."""
        return self.where(mask, total + amount, total) if self._has_masks else total + self.where(mask, amount, 0.0)

    def _declare(self, name: str, result: Any, arguments: list[Any]) -> Any:
        return self.module.globals.get(name) or ir.Function(self.module, ir.FunctionType(result, arguments), name)

    def intrinsic(self, name: str, *args: Any) -> Lanes:
        vector = self.vector(FLOAT)
        function = self._declare(f"llvm.{name}.v{self.size}f64", vector, [vector] * len(args))
        return self.by_part(lambda *parts: self.builder.call(function, parts), *args)

    def library(self, name: str, *args: Any) -> Lanes:
        """Call a function of the C library, lane by lane."""
        function = self._declare(name, FLOAT, [FLOAT] * len(args))

        def by_lane(*parts: Any) -> Any:
            result = parts[0]
            for lane in map(_INT32, range(self.size)):
                scalars = [self.builder.extract_element(part, lane) for part in parts]
                result = self.builder.insert_element(result, self.builder.call(function, scalars), lane)
            return result

        return self.by_part(by_lane, *args)

    def add_by_lane(self, choice: Lanes, changes: Sequence[Sequence[tuple[int, float]]]) -> None:
        """In each lane, add the (row, amount) pairs that `changes` lists for that lane's `choice`.

        Every list is padded to one length, with zeros for row 0, so that nothing branches.
        """
        builder = self.builder
        length = max(map(len, changes))
        padded = [pair for pairs in changes for pair in (*pairs, *[(0, 0.0)] * (length - len(pairs)))]
        rows = self.constants(_INT32, [row * self.width for row, _ in padded])
        amounts = self.constants(FLOAT, [float(amount) for _, amount in padded])
        first = self.by_part(partial(builder.fptosi, typ=self.vector(_INT32)), choice) * length
        for lane in range(self.width):
            start = builder.extract_element(first.parts[lane // self.size], _INT32(lane % self.size))
            for entry in (builder.add(start, _INT32(i)) for i in range(length)):
                row, amount = (builder.load(builder.gep(table, [_INT32(0), entry])) for table in (rows, amounts))
                address = builder.gep(self.areas["block"], [builder.add(row, _INT32(lane))])
                builder.store(builder.fadd(builder.load(address), amount), address)

    def gather(self, row: Lanes) -> Lanes:
        """Return each lane's value in its own `row` of the block."""
        parts = [ir.Constant(self.vector(FLOAT), ir.Undefined)] * len(row.parts)
        for part, place, address in self._addresses_by_lane(row):
            parts[part] = self.builder.insert_element(parts[part], self.builder.load(address), place)
        return Lanes(self, parts)

    def scatter(self, row: Lanes, value: Lanes) -> None:
        """Put each lane's `value` in its own `row` of the block."""
        for part, place, address in self._addresses_by_lane(row):
            self.builder.store(self.builder.extract_element(value.parts[part], place), address)

    def _addresses_by_lane(self, row: Lanes) -> Iterator[tuple[int, Any, Any]]:
        """Yield each lane's part, its place in that, and its address in its own `row`."""
        builder = self.builder
        starts = self.by_part(partial(builder.fptosi, typ=self.vector(_INT32)), row * self.width)
        for lane in range(self.width):
            part, place = lane // self.size, _INT32(lane % self.size)
            start = builder.zext(builder.extract_element(starts.parts[part], place), BITS)
            yield part, place, builder.gep(self.areas["block"], [builder.add(start, BITS(lane))], inbounds=True)

    def constants(self, kind: Any, values: Sequence[float]) -> Any:
        """Return an array of floats or of 32-bit integers that is part of the kernel's code."""
        packed = bytearray(struct.pack(f"{len(values)}{'d' if kind == FLOAT else 'i'}", *values))
        in_bytes = ir.ArrayType(ir.IntType(8), len(packed))  # LLVM reads these far sooner than numbers
        table = ir.GlobalVariable(self.module, in_bytes, self.module.get_unique_name("constants"))
        table.linkage = "internal"
        table.global_constant = True
        table.align = _ALIGNMENT
        table.initializer = in_bytes(packed)
        return self.builder.bitcast(table, ir.ArrayType(kind, len(values)).as_pointer())

    def sections(self, items: Sequence[_Item]) -> Iterator[Sequence[_Item]]:
        """Yield `items` in parts. In a large kernel each part's code is a function of its own.

        LLVM's time grows faster than the size of a function; this keeps the whole linear.
        """
        if not self._sectioned:
            yield items
            return
        for start in range(0, len(items), _SECTION_ITEMS):
            with self._separate_function():
                yield items[start : start + _SECTION_ITEMS]

    @contextmanager
    def _separate_function(self) -> Iterator[None]:
        builder, areas = self.builder, self.areas
        function = self._define(ir.FunctionType(ir.VoidType(), [FLOAT.as_pointer()] * len(areas)))
        builder.call(function, list(areas.values()))
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.areas = dict(zip(areas, function.args, strict=True))
        yield
        self.builder.ret_void()
        self.builder, self.areas = builder, areas
        self.after_section()

    @contextmanager
    def if_any(self, mask: Lanes, apart: bool = True) -> Iterator[None]:
        """Run the block, as a section if it is `apart`, in those rounds in which `mask` holds in some lane."""
        with (
            self.builder.if_then(self.holds_anywhere(mask), likely=False),
            self._separate_function() if apart else nullcontext(),
        ):
            yield

    def holds_anywhere(self, mask: Lanes) -> Any:
        """Return one LLVM truth value, to branch on."""
        bits = self.builder.bitcast(reduce(self.builder.or_, mask.parts), ir.IntType(self.size))
        return self.builder.icmp_unsigned("!=", bits, bits.type(0))

    def if_uniform(self, mask: Lanes, then: Callable[[], Lanes], otherwise: Callable[[], Lanes]) -> Lanes:
        """Return one of two values, and compute only that. The `mask` must be the same in all lanes."""
        builder = self.builder
        ends = []
        with builder.if_else(builder.extract_element(mask.parts[0], _INT32(0))) as branches:
            for branch, compute in zip(branches, (then, otherwise), strict=True):
                with branch:
                    ends.append((compute(), builder.block))
        joined = self.by_part(lambda part: builder.phi(part.type), ends[0][0])
        for value, block in ends:
            for phi, part in zip(joined.parts, value.parts, strict=True):
                phi.add_incoming(part, block)
        return joined

    def forget(self) -> None:
        """Tell LLVM that the block and the table may have changed, so that it carries neither in registers."""
        areas = [self.areas["block"], self.areas["table"]]
        self.builder.asm(ir.FunctionType(ir.VoidType(), [a.type for a in areas]), "", "r,r,~{memory}", areas, True)

    def once(self, step: Callable[[], None]) -> None:
        """Finish the function as one `step` in every lane."""
        step()
        self.builder.ret(BITS(self.width))

    def repeat(self, is_live: Callable[[], Lanes], step: Callable[[], None]) -> None:
        """Finish the function: repeat `step` while lanes are live, and return the steps they took.

        Once a lane has stopped, the rest go on until `patience` rounds are up; `most` rounds end it.
        """
        builder = self.builder
        patience, most = self.function.args[3:]
        word = ir.IntType(self.size)
        population = self._declare(f"llvm.ctpop.i{self.size}", word, [word])

        def count() -> Any:
            counts = (builder.call(population, [builder.bitcast(part, word)]) for part in is_live().parts)
            return reduce(builder.add, (builder.zext(live_in_part, BITS) for live_in_part in counts))

        entry = builder.block
        at_entry = count()
        body, done = self.function.append_basic_block(), self.function.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        rounds, steps, live = (builder.phi(BITS) for _ in range(3))
        step()
        next_rounds = builder.add(rounds, BITS(1))
        next_steps = builder.add(steps, live)
        next_live = count()
        carried = (rounds, BITS(0), next_rounds), (steps, BITS(0), next_steps), (live, at_entry, next_live)
        for phi, first, later in carried:
            phi.add_incoming(first, entry)
            phi.add_incoming(later, builder.block)
        limit = builder.select(builder.icmp_signed("==", next_live, at_entry), most, patience)
        go_on = builder.and_(builder.icmp_signed("<", next_rounds, limit), builder.icmp_signed(">", next_live, BITS(0)))
        builder.cbranch(go_on, body, done)
        builder.position_at_end(done)
        builder.ret(next_steps)
