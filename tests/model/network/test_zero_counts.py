"""Laws that were written for concentrations, and are undefined where a count is 0."""

import math

import pytest

import sbmlsens
from tests import build
from tests.master import Master, count
from tests.support import SAMPLING, agrees


@pytest.mark.parametrize(
    ("law", "rate"),
    [
        ("k*A*log(A)", 0),
        ("k*A*B/(A + B)", 0),
        ("k*A/(A + A^2)", 2),
        ("k/(1 + (3/A)^2)", 0),
        ("k/(1 + A^-1) + 1", 1),
        ("k/A", 8),
        ("-k*ln(A)", 2 * math.log(4)),
    ],
)
def test_a_law_takes_its_limit_or_else_reads_the_count_as_one_half(law, rate):
    model = build.model([f"-> P; {law}", "-> A + B; 1"], {"A": 0, "B": 0, "P": 0}, {"k": 2}, system_size=2)
    assert model.propensities().iloc[0] == pytest.approx(2 * rate)


def test_a_channel_cannot_take_what_is_not_there_whatever_its_law():
    model = build.model(["A -> ; k/A"], {"A": 0}, {"k": 2}, system_size=2)
    assert model.propensities().tolist() == [0]


@pytest.mark.parametrize("method", [SAMPLING, "girsanov", "ipa"])
def test_the_half_count_is_differentiated_and_warned_of(method):
    channels = [((0, 1), lambda x, p, t: 4 * p["k"] / max(x[0], 0.5)), ((-1, 0), lambda x, p, t: p["d"] * x[0])]
    values = {"k": 0.5, "d": 1}
    exact = Master((4, 0), channels).sensitivities(values, [count(1)], [2])
    model = build.model(["make: -> P; k/A", "A -> ; d*A"], {"A": 2, "P": 0}, values, system_size=2)
    with pytest.warns(sbmlsens.SbmlsensWarning, match="make.* read that count as one half"):
        agrees(sbmlsens.sensitivity(model, "count(P)", 2, method=method, samples=200_000), exact)


def test_a_model_in_counts_is_taken_at_its_word():
    model = build.model(["make: -> P; 1/A", "A -> ; A"], {"A": 1, "P": 0})
    with pytest.raises(sbmlsens.SbmlsensError, match="'make' is infinite"):
        sbmlsens.simulate(model, 5)
