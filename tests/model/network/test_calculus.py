"""Derivatives, and what a network depends on."""

import math

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.calculus import Differentiator
from sbmlsens.model.network.pruning import prune
from tests import build

pytestmark = pytest.mark.quick

x, n = sympy.symbols("x0 p0")
LAWS = [ex.power(x, n) / (1 + ex.power(x, n)), 1 / (1 + ex.power(2 / x, n)), ex.call("exp", -n * x) * x]


@given(st.sampled_from(LAWS), st.integers(0, 30), st.floats(0.5, 4))
def test_a_derivative_is_the_limit_of_differences_at_zero_copies_too(law, count, value):
    step = 1e-6
    low, high = (ex.evaluate(law, {x: count, n: value + sign * step}) for sign in (-1, 1))
    slope = ex.evaluate(Differentiator()(law, n), {x: count, n: value})
    assert slope == pytest.approx((high - low) / (2 * step), abs=1e-7)


def test_pruning_keeps_what_a_guard_reads_and_drops_what_only_counts():
    network = build.model(
        ["A -> B + Tally; 1", "-> A; 1", "-> C; B"], dict.fromkeys(["A", "B", "C", "Tally"], 0)
    )._network
    kept = prune(network, [network.symbols["B"]], signed=set())
    assert [variable.id for variable in kept.variables] == ["A", "B"]
    assert [channel.id for channel in kept.channels] == ["R1", "R2"]


_X, _Y, _Z = sympy.symbols("x10 x9 p2")
_FACTORS = [_X, _Y, _Z, _X * _Y, 2 * _Z, _X + 1, 1 / _Y, *map(ex.number, (0, 1, -1, 0.5, math.inf))]


@given(st.lists(st.sampled_from(_FACTORS), max_size=4))
def test_the_quick_product_is_sympys_own(factors):
    quick = ex.product(*factors)
    expected = sympy.Mul(*factors)
    assert quick == expected and quick.args == expected.args and hash(quick) == hash(expected)
