"""A program's own derivatives and its compiled tape, against NumPy."""

import numpy as np
import pytest

from sbmlsens.engines.codegen.evaluation import Evaluator
from sbmlsens.engines.codegen.program import ARITHMETIC, Program
from sbmlsens.engines.codegen.slopes import Slopes
from sbmlsens.engines.codegen.tape import Tape
from sbmlsens.model.network import distributions
from sbmlsens.model.network.expressions import FUNCTIONS, STATISTICS, STEPS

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
WITH_NO_SLOPE = {"log_base", "interpolated", *distributions.FUNCTIONS}  # rewritten, or never in an ODE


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
