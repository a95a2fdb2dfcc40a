"""The degree of a node, and the stricter test for a plain weighted sum."""

import math
from types import SimpleNamespace

import pytest

from sbmlsens.engines.codegen.degree import degree
from sbmlsens.engines.codegen.program import LEAVES, Program
from sbmlsens.problem.structure import is_linear

pytestmark = pytest.mark.quick

X, Y, LEVEL = (("variable", i) for i in range(3))
K, TIME = ("input", 0), ("time",)

# A formula, its degree in X and Y, and whether it is a weighted sum of all three variables.
CASES = [
    (("exp", K), 0, True),
    (("subtract", ("multiply", ("exp", K), X), ("negate", Y)), 1, True),
    (("divide", ("add", X, LEVEL), K), 1, True),
    (TIME, 0, False),
    (("multiply", ("sin", TIME), X), 1, False),
    (("multiply", LEVEL, X), 1, False),
    (("times", K, X), 1, False),
    (("select", K, X, Y), 1, False),
    (("multiply", ("square", X), Y), 3, False),
    (("select", ("less", K, X), X, K), math.inf, False),
    (("divide", K, X), math.inf, False),
    (("maximum", X, K), math.inf, False),
    (("floor", X), math.inf, False),
]


def node_of(program, formula):
    operation, *parts = formula
    return program.add(operation, *(parts if operation in LEAVES else [node_of(program, part) for part in parts]))


@pytest.mark.parametrize(("formula", "expected", "linear"), CASES)
def test_degree_and_linearity(formula, expected, linear):
    program = Program()
    node = node_of(program, formula)
    assert degree(program, node, {0, 1}) == expected
    assert is_linear(SimpleNamespace(program=program, variables=("X", "Y", "level")), node) == linear
