"""What formulas give at whole counts, and between them."""

import itertools

import numpy as np
import pytest

from sbmlsens.engines.leaping.real_counts import for_real_counts
from tests import build
from tests.engines.support import translated

LAWS = [
    "X -> Y; X",
    "X -> Y; 3",
    "X -> Y; X*Y/(0.1 + X)",
    "2 X -> Y; X*(X - 1)",
    "2 X -> Y; X^2",
    "-> X; 1/(0.1 + Y^2)",
    "-> X; Y^3/(1 + Y^3)/(1 + X + Y)",
    "X + Y -> ; sqrt(X)*Y",
    "-> Y; piecewise(5, X >= 2, 1)",
    "X <-> Y; X - 2*Y + 0.5",
]


def rates(reaction, states):
    """Return the rates (channel, state) before and after the rewriting."""
    model = build.model([reaction, "-> X + Y; 1"], {"X": 3, "Y": 3})
    plain = translated(model, ["X", "Y"]).process(smooth=True)
    states = np.array(states, dtype=float).T
    return [p.evaluate([channel.rate for channel in p.channels], states, 0.0) for p in (plain, for_real_counts(plain))]


@pytest.mark.parametrize("reaction", LAWS)
def test_a_law_is_kept_at_whole_counts_and_is_never_negative_between_them(reaction):
    before, after = rates(reaction, list(itertools.product(range(5), repeat=2)))
    np.testing.assert_allclose(after, before, rtol=1e-12, atol=1e-12)
    _, between = rates(reaction, list(itertools.product(np.arange(0, 3, 0.15), repeat=2)))
    assert np.all(between >= 0)


@pytest.mark.parametrize("reaction", [*LAWS[:6], LAWS[7]])
def test_a_fraction_of_a_molecule_acts_as_the_chance_of_one(reaction):
    _, after = rates(reaction, [(0, 0), (0, 1), (1, 0), (1, 1), (0.3, 0.8)])
    chances = np.outer([0.7, 0.3], [0.2, 0.8]).ravel()
    assert after[0, 4] == pytest.approx(after[0, :4] @ chances)


def test_what_outputs_read():
    plain = translated(build.model(["-> X; 1"], {"X": 0}), ["2*X", "X^2", "X >= 2"]).process(smooth=True)
    counts = np.array([[-2.25, 0.25, 1.5]])
    found = for_real_counts(plain).read_outputs(counts, 0.0)
    np.testing.assert_array_equal(found, [[-0.5, 0.5, 3], [0, 0.0625, 2.25], [0, 0, 1]])
    whole = for_real_counts(plain, whole_outputs=True).read_outputs(counts, 0.0)
    np.testing.assert_array_equal(whole, [[0, 0, 4], [0, 0, 4], [0, 0, 1]])
