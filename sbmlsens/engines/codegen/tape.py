"""Run a program on one state at a time, as an ODE solver or a large network asks.

One compiled loop reads the instructions, so a model adds nothing to compile, however many derivatives it has.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from sbmlsens.engines.codegen.jit import compiled, subroutine
from sbmlsens.engines.codegen.program import Node, Program

# An operation's code is its place here. The loop tests ranges of codes, so the order matters.
_OPERATIONS = (
    *("add", "times", "multiply", "subtract", "divide", "negate", "square", "select", "power"),
    *("less", "less_equal", "equal", "maximum", "minimum", "log", "sqrt", "exp", "abs", "floor", "trunc"),
    *("factorial", "sin", "cos", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
_ADD, _TIMES, _MULTIPLY, _SUBTRACT, _DIVIDE, _NEGATE, _SQUARE, _SELECT, _POWER = range(9)
_LESS, _LESS_EQUAL, _EQUAL, _MAXIMUM, _MINIMUM, _LOG, _SQRT, _EXP, _ABS, _FLOOR, _TRUNC = range(9, 20)
_FACTORIAL, _SIN, _COS, _ASIN, _ACOS, _ATAN, _SINH, _COSH, _TANH, _ASINH, _ACOSH, _ATANH = range(20, 32)
_CODES = {name: code for code, name in enumerate(_OPERATIONS)}
_MOST_ARGUMENTS = 3  # those of select


def tape_rows(program: Program, nodes: Sequence[Node], place: Callable[[Node], int] = int) -> np.ndarray:
    """Return a row of instructions for each of these computed `nodes`, whose values lie at their `place`."""
    rows = []
    for node in nodes:
        operation, *arguments = program.instructions[node]
        unused = [0] * (_MOST_ARGUMENTS - len(arguments))
        rows.append((_CODES[operation], place(node), *map(place, arguments), *unused))
    return np.array(rows, dtype=np.uint32).reshape(-1, 2 + _MOST_ARGUMENTS)


class Tape:
    """The instructions that some `roots` need, apart from constants and leaves."""

    def __init__(self, program: Program, roots: Sequence[Node]) -> None:
        needed = program.schedule(roots, program.is_constant)
        self._rows = tape_rows(program, [node for node in needed if program.is_computed(node)])

    def __len__(self) -> int:
        return len(self._rows)

    def run(self, values: np.ndarray) -> None:
        """Fill in `values`, by node, given those of the constants, the variables and the time.

        A root of a negative number is that of 0, since a solver's counts fall a rounding error below it.
        """
        run_rows(self._rows, values, 0.0)


@compiled
def run_rows(rows: np.ndarray, values: np.ndarray, least: float) -> None:
    """Run instructions on `values`. Roots and logarithms read an argument that is under `least` as that."""
    for row in range(len(rows)):
        code, a, b = rows[row, 0], values[rows[row, 2]], values[rows[row, 3]]
        if code == _ADD:
            value = a + b
        elif code == _TIMES:
            value = 0.0 if a == 0 or b == 0 else a * b
        elif code == _MULTIPLY:
            value = a * b
        elif code == _SUBTRACT:
            value = a - b
        elif code == _DIVIDE:
            value = a / b
        elif code == _NEGATE:
            value = -a
        elif code == _SQUARE:
            value = a * a
        elif code == _SELECT:
            value = b if a != 0 else values[rows[row, 4]]
        elif code == _POWER:
            value = (least if a < least and b != np.floor(b) else a) ** b
        elif code <= _EQUAL:
            value = 1.0 if (a < b and code != _EQUAL) or (a == b and code != _LESS) else 0.0
        elif code <= _MINIMUM:
            value = b if b != b or (a < b if code == _MAXIMUM else a > b) else a
        else:
            value = _elementary(code, least if a < least and code <= _SQRT else a)
        values[rows[row, 1]] = value


@subroutine
def _elementary(code: int, a: float) -> float:
    if code <= _SQRT:
        return math.log(a) if code == _LOG else math.sqrt(a)
    if code <= _ABS:
        return math.exp(a) if code == _EXP else abs(a)
    if code <= _TRUNC:
        return np.floor(a) if code == _FLOOR else np.trunc(a)
    if code == _FACTORIAL:
        return math.gamma(a + 1)
    if code <= _COS:
        return math.sin(a) if code == _SIN else math.cos(a)
    if code <= _ATAN:
        return math.asin(a) if code == _ASIN else math.acos(a) if code == _ACOS else math.atan(a)
    if code <= _TANH:
        return math.sinh(a) if code == _SINH else math.cosh(a) if code == _COSH else math.tanh(a)
    return math.asinh(a) if code == _ASINH else math.acosh(a) if code == _ACOSH else math.atanh(a)
