"""A kernel that runs its tallies in loops keeps the same sums as one that writes them out."""

import numpy as np
import pytest

import sbmlsens
from sbmlsens.engines.exact.traced import layout
from tests.build import sbml
from tests.crosscheck.comparison import compare, loaded
from tests.crosscheck.generator import random_case
from tests.crosscheck.reference import exact
from tests.support import SEED, Z

VALUES = {"k": 20, "K": 8, "n": 2.5, "d": 0.6, "c": 0.01, "w": 2, "b": 2, "tau": 0.3}
LOSSES = ["X -> ; d*X/(1 + X/K)", "Y -> ; d*Y/(1 + Y/K)", "X + Y -> ; c*X*Y/(K + X)", "2 X -> Y; c*X*(X - 1)/(K + Y)"]
MAKING = {
    "plain": "k/(1 + (Y/K)^n)",
    "a wave": "k*(1.2 + sin(w*time))/(1 + (Y/K)^n)",
    "a wave inside a function": "k*exp(-Y*(1 + cos(w*time))/K)",
    "a delicate step": "piecewise(k, Y^n < 32, k/2)/(1 + X/K)",
}
BURST = {"bursts": {"make": "geometric(b)"}, "delays": {"make": "exponential(tau)"}}


@pytest.fixture
def in_loops(monkeypatch):
    return lambda: monkeypatch.setattr(layout, "_MOST_WRITTEN_OUT", 0)


@pytest.mark.parametrize(
    ("law", "function", "method", "reading"),
    [
        *((law, sbmlsens.sensitivity, "girsanov", {}) for law in ("plain", "a delicate step")),
        *((law, sbmlsens.sensitivity, "ipa", {}) for law in ("a wave", "a wave inside a function")),
        ("a wave", sbmlsens.hessian, "girsanov", {}),
        ("plain", sbmlsens.sensitivity, "girsanov", BURST),
    ],
)
def test_the_same_paths_give_the_same_estimates(law, function, method, reading, in_loops):
    text = sbml([f"make: -> X; {MAKING[law]}", "X -> X + Y; d*X", *LOSSES], {"X": 3, "Y": 2}, VALUES)

    def table():
        model = sbmlsens.load(text, **reading)
        return function(model, "Y", 2, ["k", "K", "d", "c"], method=method, samples=256, seed=SEED).to_frame()

    written_out = table()
    in_loops()
    looped = table()
    assert np.abs(written_out["estimate"]).min() > 0
    for column in ("estimate", "stderr"):
        assert looped[column].to_numpy() == pytest.approx(written_out[column].to_numpy(), rel=1e-6)


@pytest.mark.parametrize("seed", [3, 116])
def test_loops_are_unbiased_where_features_meet(seed, in_loops):
    in_loops()
    case = random_case(seed)
    table = compare(case, loaded(case), exact(case), "auto, sampling", SEED - 1 + seed)
    assert (table["z"] <= Z).all(), f"{case.text}\n{table}"
