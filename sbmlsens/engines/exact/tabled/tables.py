"""The tables that say what a firing touches. A field `x` with a field `x_end` is a list in the table of that name."""

from typing import NamedTuple

import numpy as np

from sbmlsens.engines.codegen.program import Node, Program
from sbmlsens.engines.codegen.tape import tape_rows
from sbmlsens.engines.exact.layout import StateLayout
from sbmlsens.engines.exact.tabled.integrals import FACTOR, PRODUCT
from sbmlsens.engines.exact.tabled.lists import INDEX, flattened, record, spans_of
from sbmlsens.engines.exact.tabled.products import Products, Registers, as_products
from sbmlsens.engines.exact.tabled.tree import build_forest

# A member is a `channel`, or past those a slope that launches probes. Its constant is `first` and `last` on those
# sides, and at most `ceiling`. Those of one leaf lie together, and each has so many `more` after it.
_MEMBER = record("channel more hub spoke jumps jumps_end marks marks_end", "ceiling first last")
# A tally's mark is a product, and its integrand has the integral of a factor or, past those, of a product. Both have
# a constant on the first and the last side, with its sign. `marked` is the sum of marks so far.
_TALLY = record("hub spoke integral", "first_mark last_mark first_integrand last_integrand marked")
_VARIABLE = record("rows rows_end factors factors_end incidents incidents_end")
_JUMP = np.dtype([("variable", INDEX), ("change", np.float64)], align=True)
_INCIDENT = record("register row channel")  # where the register is positive, the row notes the channel
_LINK = record("variable register")  # a row of a side, and the register of the formula that it follows


class Readers(NamedTuple):
    """What reads each of the `variables`: `rows` of the tape, `factors`, and the conditions of `incidents`.

    One more variable, numbered as the register of 1, lists them all.
    """

    variables: np.ndarray
    rows: np.ndarray
    factors: np.ndarray
    incidents: np.ndarray


class Watched(NamedTuple):
    """The rows of a side that are read at every step, each with the register of its formula."""

    triggers: np.ndarray
    integrals: np.ndarray
    records: np.ndarray
    compared: np.ndarray  # to tell whether a pair has met


class Tables:
    """All tables for a layout. Their numbers are left at 0, for a run to fill in from the `Products`."""

    def __init__(self, layout: StateLayout) -> None:
        process, recipe = layout.process, layout.recipe
        program, tallies = process.program, recipe.tallies
        self.registers = registers = Registers(program, len(layout.sides[0]))
        rates = [*(channel.rate for channel in process.channels), *recipe.launch]
        tallied = [*(tally.mark for tally in tallies), *(tally.integrand for tally in tallies)]
        formulas = as_products(program, [*rates, *(program.zero if n is None else n for n in tallied)], registers)
        factor_nodes = list(registers.nodes())
        self.factors = np.zeros(registers.count, dtype=FACTOR)

        order = np.lexsort((formulas.spoke[: len(rates)], formulas.hub[: len(rates)]))
        self.rates = formulas.part(order)
        self.leaves = _first_of_each(self.rates)
        self.members = self._members(layout, order)
        hubs, spokes = self.rates.hub[self.leaves], self.rates.spoke[self.leaves]
        self.forest = build_forest(hubs, spokes, self.leaves, registers.one, self.factors)

        marks, integrands = len(rates) + np.arange(2 * len(tallies)).reshape(2, -1)
        self.marks, self.integrands = formulas.part(marks), formulas.part(integrands)
        self.integral_signs = np.array([-1.0 if tally.compensated else 1.0 for tally in tallies])
        self.tallies, self.products = self._tallies()

        self.watched = _watched(layout, registers)
        self.readers = _readers(layout, factor_nodes, registers)
        constants = [pair for pair in registers.nodes().items() if program.is_constant(pair[0])]
        self.constant_nodes, self.constant_registers = np.transpose(constants)

    def _members(self, layout: StateLayout, order: np.ndarray) -> np.ndarray:
        """List the `jumps`, and the tallies that are `marked`, and return the members in this `order`."""
        recipe = layout.recipe
        members = np.zeros(len(order), dtype=_MEMBER)
        jumps = [channel.jump for channel in layout.process.channels] + [()] * len(recipe.launch)
        members["jumps"], members["jumps_end"], self.jumps = flattened(jumps, _JUMP)
        owners = np.array([len(order) if t.mark is None else t.channel for t in recipe.tallies], dtype=np.intp)
        self.marked = np.argsort(owners, kind="stable").astype(INDEX)
        members["marks"], members["marks_end"] = spans_of(owners[self.marked], len(order))
        members = members[order]
        members["channel"], members["hub"], members["spoke"] = order, self.rates.hub, self.rates.spoke
        ends = np.append(self.leaves[1:], len(order))
        members["more"] = np.repeat(ends, ends - self.leaves) - np.arange(len(order)) - 1
        return members

    def _tallies(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the tallies, and the products that they integrate. The factors get their lists of those."""
        hubs, spokes, count = self.integrands.hub, self.integrands.spoke, len(self.factors)
        is_product = hubs != self.registers.one
        pairs, place = np.unique((spokes * count + hubs)[is_product], return_inverse=True)
        tallies, products = np.zeros(len(hubs), dtype=_TALLY), np.zeros(len(pairs), dtype=PRODUCT)
        tallies["hub"], tallies["spoke"], tallies["integral"] = self.marks.hub, self.marks.spoke, spokes
        tallies["integral"][is_product] = count + place
        products["hub"] = pairs % count
        self.factors["products"], self.factors["products_end"] = spans_of(pairs // count, count)
        return tallies, products


def _first_of_each(products: Products) -> np.ndarray:
    """Return where each run with the same two factors starts."""
    return np.flatnonzero((np.diff(products.hub, prepend=-1) != 0) | (np.diff(products.spoke, prepend=-1) != 0))


def _watched(layout: StateLayout, registers: Registers) -> Watched:
    process = layout.process

    def links(pairs: list[tuple[int, Node]]) -> np.ndarray:
        return np.array([(variable, registers(node)) for variable, node in pairs], dtype=_LINK)

    return Watched(
        triggers=links([(len(process.variables) + e, event.trigger) for e, event in layout.triggers]),
        integrals=links([(integral.variable, integral.value) for integral in process.integrals]),
        records=links([(kept.variable, kept.value) for kept in process.records]),
        compared=np.array(layout.compared, dtype=INDEX),
    )


def _readers(layout: StateLayout, factors: list[Node], registers: Registers) -> Readers:
    program, channels = layout.process.program, layout.process.channels
    noted = [(node, kind, k) for k, channel in enumerate(channels) for kind, node in channel.incidents.items()]
    conditions = [node for node, _, _ in noted]
    needed = program.schedule([*registers.nodes(), *conditions], program.is_constant)
    computed = list(filter(program.is_computed, needed))
    tables = {
        "rows": (computed, tape_rows(program, computed, registers)),
        "factors": (factors, np.array([registers(node) for node in factors], dtype=INDEX)),
        "incidents": (
            conditions,
            np.array([(registers(n), layout.incidents[kind], k) for n, kind, k in noted], _INCIDENT),
        ),
    }
    variables = np.zeros(registers.one + 1, dtype=_VARIABLE)
    lists = {}
    for name, (nodes, table) in tables.items():
        variables[name], variables[f"{name}_end"], entries = _by_variable(program, nodes, registers.one)
        lists[name] = table[entries]
    return Readers(variables, **lists)


def _by_variable(program: Program, nodes: list[Node], count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """List, for each of `count` variables, the places of the `nodes` that read it; and then list them all."""
    lists: list[list[int]] = [[] for _ in range(count)]
    for place, node in enumerate(nodes):
        for i in program.variables(node):
            lists[i].append(place)
    return flattened([*lists, range(len(nodes))], np.intp)
