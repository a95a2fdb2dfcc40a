"""A program's own derivatives and its compiled tape, against NumPy."""

import numpy as np
import pytest
import sympy

from sbmlsens.engines.codegen.evaluation import Evaluator
from sbmlsens.engines.codegen.program import Program
from sbmlsens.engines.codegen.slopes import Slopes
from sbmlsens.engines.codegen.tape import Tape
from sbmlsens.model.network import distributions
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.calculus import Differentiator
from sbmlsens.model.network.derivative_rules import CHOICES, PARTIALS
from sbmlsens.model.network.expressions import ARITHMETIC, FUNCTIONS, STATISTICS, STEPS

OF_TWO = {
    "add",
    "subtract",
    "multiply",
    "divide",
    "power",
    "maximum",
    "minimum",
    "times",
    "less",
    "less_equal",
    "equal",
}
# These are rewritten, or never in an ODE.
WITH_NO_SLOPE = {"log_base", "interpolated", "from_chances", *ex.MARKERS, *distributions.FUNCTIONS}


@pytest.mark.parametrize("name", sorted({*ARITHMETIC, *FUNCTIONS} - STATISTICS - WITH_NO_SLOPE))
def test_every_operation_and_its_first_two_slopes(name):
    program = Program()
    x, y = (program.add("variable", i) for i in range(2))
    inner = program.add("multiply", x, y)
    node = program.add(name, *[inner, y, x][: 3 if name == "select" else 1 + (name in OF_TWO)])
    slopes = Slopes(program, [x, y])
    first = slopes(node).get(y, program.zero)
    nodes = [node, first, slopes(first).get(y, program.zero)]
    state = np.array([[2.1 if name == "acosh" else 0.6], [0.7]])
    evaluate, step = Evaluator(program, np.zeros(0)), np.array([[0.0], [1e-6]])
    exact = evaluate(nodes, state, 0.0)[:, 0]
    differences = (evaluate(nodes, state + step, 0.0) - evaluate(nodes, state - step, 0.0))[:2, 0] / 2e-6
    assert exact[1:] == pytest.approx([0, 0] if name in STEPS else differences, rel=1e-6, abs=1e-8)

    values = evaluate.constants.copy()
    values[[x, y]] = state[:, 0]
    Tape(program, nodes).run(values)
    assert values[nodes] == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("name", sorted({*PARTIALS, *CHOICES}))
@pytest.mark.parametrize("second", [0.7, 0.6], ids=["apart", "tied"])
def test_an_expression_and_a_program_have_the_same_slopes(name, second):
    count = 3 if name == "select" else 1 + (name in OF_TWO)
    point = [2.1 if name == "acosh" else 0.6, second, 0.2][:count]
    symbols = sympy.symbols(f"x:{count}")
    values = dict(zip(symbols, point, strict=True))
    expected = [ex.evaluate(Differentiator()(ex.call(name, *symbols), symbol), values) for symbol in symbols]

    program = Program()
    variables = [program.add("variable", i) for i in range(count)]
    slopes = Slopes(program, variables)(program.add(name, *variables))
    nodes = [slopes.get(variable, program.zero) for variable in variables]
    assert Evaluator(program, np.zeros(0))(nodes, np.array(point)[:, None], 0.0)[:, 0] == pytest.approx(expected)
