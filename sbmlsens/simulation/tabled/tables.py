"""The tables that say what a firing touches. They hold indices, and no value of a parameter."""

from typing import NamedTuple

import numpy as np

from sbmlsens.codegen.process import Process
from sbmlsens.codegen.program import Node, Program
from sbmlsens.codegen.tape import tape_rows
from sbmlsens.simulation.layout import Layout
from sbmlsens.simulation.tabled.factors import Products, Registers, as_products
from sbmlsens.simulation.tabled.lists import INDEX, flattened, starts_of
from sbmlsens.simulation.tabled.tree import Tree, build_tree

_JUMP = np.dtype([("variable", INDEX), ("change", np.float64)], align=True)
_INCIDENT = np.dtype([("register", INDEX), ("row", INDEX), ("channel", INDEX)])
_LINK = np.dtype([("variable", INDEX), ("register", INDEX)])
_MARK = np.dtype([("tally", INDEX), ("hub", INDEX), ("spoke", INDEX)])
_LEAF = np.dtype([("hub", INDEX), ("spoke", INDEX), ("start", INDEX)])
_VARIABLE = np.dtype([("rows", INDEX), ("factors", INDEX), ("incidents", INDEX)])
_CHANNEL = np.dtype([("jumps", INDEX), ("marks", INDEX)])


class Readers(NamedTuple):
    """What reads each variable: `rows` of the tape, `factors`, and the conditions of `incidents`.

    `starts` has the start of each list. The variable that is numbered as the register of 1 lists them all.
    """

    starts: np.ndarray
    rows: np.ndarray
    factors: np.ndarray
    incidents: np.ndarray


class Channels(NamedTuple):
    """Each channel's `jumps` and `marks`, from its `starts`; and each leaf's factors, and the start of its `members`.

    A member is a channel, or past those a slope that launches probes.
    """

    starts: np.ndarray
    jumps: np.ndarray
    marks: np.ndarray
    leaves: np.ndarray
    members: np.ndarray


class Areas(NamedTuple):
    """The integrals that tallies need: one for each factor, and then one for each product of two.

    The products of a spoke lie together from its entry in `starts`, and have these `hubs`.
    `of_tallies` is the integral that each tally is a multiple of.
    """

    starts: np.ndarray
    hubs: np.ndarray
    of_tallies: np.ndarray


class Watched(NamedTuple):
    """The rows of a side that are read at every step, each with the register of its formula."""

    triggers: np.ndarray
    integrals: np.ndarray
    records: np.ndarray
    compared: np.ndarray  # to tell whether a pair has met


class Tables:
    """All tables for a layout, and the products whose constants complete them."""

    def __init__(self, layout: Layout) -> None:
        process, recipe = layout.process, layout.recipe
        program, tallies = process.program, recipe.tallies
        self.registers = registers = Registers(program, len(layout.sides[0]))
        members = [*(channel.rate for channel in process.channels), *recipe.launch]
        marks, integrands = [t.mark for t in tallies], [t.integrand for t in tallies]
        formulas = [program.zero if node is None else node for node in (*members, *marks, *integrands)]
        products = as_products(program, formulas, registers)
        self.factors = registers.count  # the first registers
        factor_nodes = [node for node in registers.nodes() if node != program.one]
        self.marks = products.part(slice(len(members), len(members) + len(tallies)))
        self.integrands = products.part(slice(len(members) + len(tallies), None))
        self.integral_signs = np.array([-1.0 if tally.compensated else 1.0 for tally in tallies])

        order = np.lexsort((products.spoke[: len(members)], products.hub[: len(members)]))
        self.members = Products(*(array[order] for array in products))
        self.channels = _channels(layout, self.members, order, self.marks, registers.one)
        leaves = self.channels.leaves[:-2]
        self.tree: Tree = build_tree(leaves["hub"], leaves["spoke"], registers.one, self.factors)
        self.areas = _areas(self.integrands, registers.one, self.factors)
        self.watched = _watched(layout, registers)
        self.readers = _readers(layout, factor_nodes, registers)
        constants = [pair for pair in registers.nodes().items() if program.is_constant(pair[0])]
        self.constant_nodes, self.constant_registers = np.transpose(constants)


def _channels(layout: Layout, members: Products, order: np.ndarray, marks: Products, one: int) -> Channels:
    channels = layout.process.channels
    starts = np.zeros(len(channels) + 1, dtype=_CHANNEL)
    starts["jumps"], jumps = flattened([channel.jump for channel in channels], _JUMP)
    own_marks: list[list[tuple[int, int, int]]] = [[] for _ in channels]
    for t, (tally, hub, spoke) in enumerate(zip(layout.recipe.tallies, marks.hub, marks.spoke, strict=True)):
        if tally.mark is not None:
            own_marks[tally.channel].append((t, hub, spoke))
    starts["marks"], listed = flattened(own_marks, _MARK)

    is_first = (np.diff(members.hub, prepend=-1) != 0) | (np.diff(members.spoke, prepend=-1) != 0)
    firsts = np.flatnonzero(is_first)
    leaves = np.array([(one, one, len(order))] * (len(firsts) + 2), dtype=_LEAF)  # with the empty leaf, and its end
    leaves["hub"][:-2], leaves["spoke"][:-2], leaves["start"][:-2] = members.hub[firsts], members.spoke[firsts], firsts
    return Channels(starts, jumps, listed, leaves, order.astype(INDEX))


def _areas(integrands: Products, one: int, factors: int) -> Areas:
    is_product = integrands.hub != one
    pairs, place = np.unique((integrands.spoke * factors + integrands.hub)[is_product], return_inverse=True)
    of_tallies = integrands.spoke.astype(INDEX)
    of_tallies[is_product] = factors + place
    return Areas(starts_of(pairs // factors, factors), (pairs % factors).astype(INDEX), of_tallies)


def _watched(layout: Layout, registers: Registers) -> Watched:
    process = layout.process
    triggers = [(len(process.variables) + e, event.trigger) for e, event in layout.triggers]
    integrals, records = ([(own.variable, own.value) for own in kind] for kind in (process.integrals, process.records))
    links = (np.array([(i, registers(node)) for i, node in own], dtype=_LINK) for own in (triggers, integrals, records))
    return Watched(*links, np.array(layout.compared, dtype=INDEX))  # type: ignore[call-arg]


def _readers(layout: Layout, factors: list[Node], registers: Registers) -> Readers:
    program, everything = layout.process.program, registers.one
    incidents = _incidents(layout.process)
    roots = [*registers.nodes(), *(node for node, _, _ in incidents)]
    computed = list(filter(program.is_computed, program.schedule(roots, program.is_constant)))
    rows = tape_rows(program, computed, registers)
    conditions = np.array([(registers(node), layout.incidents[kind], k) for node, kind, k in incidents], _INCIDENT)

    starts = np.zeros(everything + 2, dtype=_VARIABLE)
    starts["rows"], by_row = _by_variable(program, computed, everything)
    starts["factors"], by_factor = _by_variable(program, factors, everything)
    starts["incidents"], by_incident = _by_variable(program, [node for node, _, _ in incidents], everything)
    factor_registers = np.array([registers(node) for node in factors], dtype=INDEX)
    return Readers(starts, rows[by_row], factor_registers[by_factor], conditions[by_incident])


def _incidents(process: Process) -> list[tuple[Node, str, int]]:
    return [(node, kind, k) for k, channel in enumerate(process.channels) for kind, node in channel.incidents.items()]


def _by_variable(program: Program, nodes: list[Node], everything: int) -> tuple[np.ndarray, np.ndarray]:
    """List, for each variable, the places of the `nodes` that read it."""
    lists: list[list[int]] = [[] for _ in range(everything)]
    for place, node in enumerate(nodes):
        for i in program.variables(node):
            lists[i].append(place)
    return flattened([*lists, range(len(nodes))], np.intp)
