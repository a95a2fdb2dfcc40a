"""Integrals and counts of firings stay out of the state. The equation follows their moments instead.

That needs outputs that are polynomials in them. A monomial is a sorted tuple of variables.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.program import ARRAY_OPERATIONS, Node
from sbmlsens.errors import SbmlsensError

Monomial = tuple[int, ...]
Polynomial = dict[Monomial, Any]


class _NoPolynomialError(Exception):
    """An operation on an accumulated variable that no moment of it gives."""


def accumulated(process: Process) -> list[int]:
    """Return the variables to follow by their moments. A counter that cannot be one is a part of the state."""
    watched = process.program.variables(*(functional.value for functional in process.functionals))
    for integral in process.integrals:
        if not _is_polynomial(process, integral.variable):
            raise SbmlsensError(
                f"Method fsp gives the moments of {integral.kind}(), but not its distribution, which an output needs. "
                "Use method auto."
            )
    counters = [i for i in process.counters if i not in watched and _is_polynomial(process, i)]
    return [*(integral.variable for integral in process.integrals), *counters]


def monomials(process: Process, variables: Collection[int]) -> list[Monomial]:
    """Return those that the outputs hold, with all their factors, by rising degree."""
    held = {own for polynomial in _at_the_start(process, variables) for own in polynomial}
    return sorted({(), *(rest for own in held for _, rest in shares(own))}, key=lambda own: (len(own), own))


def shares(factors: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Yield every way to deal some factors into two products, as Leibniz's rule and the binomial theorem do."""
    for sides in product((False, True), repeat=len(factors)):
        first = tuple(factor for factor, side in zip(factors, sides, strict=True) if side)
        yield first, tuple(factor for factor, side in zip(factors, sides, strict=True) if not side)


@np.errstate(all="ignore")
def polynomials(
    process: Process, nodes: Sequence[Node], variables: Collection[int], states: np.ndarray, time: float
) -> list[Polynomial]:
    """Return each node as a polynomial in some `variables`, whose coefficients are by state."""

    def leaf(node: Node) -> Polynomial:
        operation, *index = process.program.instructions[node]
        if operation == "variable" and index[0] in variables:
            return {(index[0],): np.float64(1.0)}
        return {(): process.evaluate.run([node], states, np.float64(time))[0]}

    operations = {name: partial(_apply, name) for name in ARRAY_OPERATIONS}
    return process.program.run(nodes, operations, leaf, {})


def _at_the_start(process: Process, variables: Collection[int]) -> list[Polynomial]:
    nodes = [*process.outputs, *(own.node for own in process.output_partials)]
    return polynomials(process, nodes, variables, process.initial_state()[:, None], 0.0)


def _is_polynomial(process: Process, variable: int) -> bool:
    try:
        _at_the_start(process, [variable])
    except _NoPolynomialError:
        return False
    return True


def _apply(name: str, *args: Polynomial) -> Polynomial:
    operation, is_plain = ARRAY_OPERATIONS[name], [set(arg) == {()} for arg in args]
    if name in ("multiply", "times", "square"):
        result: Polynomial = defaultdict(float)
        for (first, a), (second, b) in product(args[0].items(), args[-1].items()):
            result[tuple(sorted(first + second))] += ARRAY_OPERATIONS["multiply" if name == "square" else name](a, b)
        return dict(result)
    # The other operations are linear in some of their arguments, and need the rest to be plain.
    linear = {"add": (0, 1), "subtract": (0, 1), "negate": (0,), "divide": (0,), "select": (1, 2)}.get(name, ())
    if not all(plain or place in linear for place, plain in enumerate(is_plain)):
        raise _NoPolynomialError
    return {
        own: operation(*(arg.get(own if place in linear else (), np.float64(0.0)) for place, arg in enumerate(args)))
        for own in dict.fromkeys(own for arg in args for own in arg)
    }
