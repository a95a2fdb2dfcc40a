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

_LINEAR_ARGUMENTS = {"add": (0, 1), "subtract": (0, 1), "negate": (0,), "divide": (0,), "select": (1, 2)}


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
    """Return the monomials in some `variables` that the outputs hold, with all their factors, by rising degree."""
    held = {monomial for polynomial in _output_polynomials(process, variables) for monomial in polynomial}
    factors = {factor for monomial in held for _, factor in splits(monomial)}
    return sorted({(), *factors}, key=lambda monomial: (len(monomial), monomial))


def splits(factors: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Yield every way to deal some factors into two products, as Leibniz's rule and the binomial theorem do."""
    for sides in product((False, True), repeat=len(factors)):
        first = tuple(factor for factor, side in zip(factors, sides, strict=True) if side)
        second = tuple(factor for factor, side in zip(factors, sides, strict=True) if not side)
        yield first, second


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


def _output_polynomials(process: Process, variables: Collection[int]) -> list[Polynomial]:
    """Return the outputs and their partial derivatives as polynomials, at the initial state."""
    nodes = [*process.outputs, *(derivative.node for derivative in process.output_partials)]
    return polynomials(process, nodes, variables, process.initial_state()[:, None], 0.0)


def _is_polynomial(process: Process, variable: int) -> bool:
    try:
        _output_polynomials(process, [variable])
    except _NoPolynomialError:
        return False
    return True


def _apply(name: str, *args: Polynomial) -> Polynomial:
    """Apply an operation to polynomials."""
    if name in ("multiply", "times", "square"):
        multiply = ARRAY_OPERATIONS["multiply" if name == "square" else name]
        result: Polynomial = defaultdict(float)
        for (first, a), (second, b) in product(args[0].items(), args[-1].items()):
            result[tuple(sorted(first + second))] += multiply(a, b)
        return dict(result)

    # The other operations are linear in some of their arguments, and the rest must hold no accumulated variable.
    linear = _LINEAR_ARGUMENTS.get(name, ())
    if any(set(arg) != {()} for place, arg in enumerate(args) if place not in linear):
        raise _NoPolynomialError

    def coefficient(monomial: Monomial) -> Any:
        operands = (arg.get(monomial if place in linear else (), np.float64(0.0)) for place, arg in enumerate(args))
        return ARRAY_OPERATIONS[name](*operands)

    held = dict.fromkeys(monomial for arg in args for monomial in arg)
    return {monomial: coefficient(monomial) for monomial in held}
