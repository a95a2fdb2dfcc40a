"""Laws with a difference or a power in them: how each is read, and what a run says of it."""

import warnings

import numpy as np
import pytest

import sbmlsens
from sbmlsens import SbmlsensError
from tests import build
from tests.master import Master, count
from tests.support import SEED, agrees, means_agree


def said(model, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sbmlsens.simulate(model, 0, samples=1, **options)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("reaction", "rates", "remedy"),
    [
        ("A <-> B; cell*(kf*A - kr*B)", [12, 15], ""),
        ("A <-> B; f(A, B)", [12, 15], ""),
        ("A <-> B; kf*A + -1*kr*B", [12, 15], ""),
        ("A <-> B; kf*(A - B/kr)/(1 + A + B)", [1, 5 / 18], ""),
        ("A <-> B; kf*A*(1 - B/A/kr)", [12, 10 / 3], ""),
        ("A <-> B; A^kf*(1 - B/A/kr)", [36, 10], ""),
        ("A <-> B; kf*A/(9 - B) - kr*B", [3, 15], ""),
        ("A <-> B; kf*A*(9 - B) - kr*B", [48, 15], ""),
        ("A <-> B; kf*(A - B) + kr*(A - B)", [30, 25], ""),
        ("2 A <-> B; A*(A - 1)/2 - B", [15, 5], ""),
        ("Out <-> A; kf*(Out - A)", [20, 12], ""),
        ("<-> B; kf - kr*B", [2, 15], ""),
        ("<-> B; kf*(9 - B) - kr*B", [8, 15], ""),
        ("<-> A; kf - kr*A", [2, 18], "--no-split"),
        ("<-> A; kf*(10 - A)", [8], "--split"),
        ("<-> A; kf*N - kf*A", [8], "--split"),
        ("<-> A; kf*(N - A) + kr*B*(N - A)", [68], "--split"),
        ("<-> A; kf*(1 - A/N)", [0.8], ""),
        ("<-> A; 2*(1 - A)", [-10], ""),
        ("<-> A; kf*(1 - B^2/(N + B^2))", [4 / 7], ""),
        ("<-> A; kf*(1 - A^2/(N + A^2))", [10 / 23], ""),
        ("<-> A; 20 - kr*B", [5], ""),
        ("Out <-> A; kf*Out*(N - A)", [80], ""),
        ("A <-> B; kf*A*(N - B)", [60], ""),
        ("2 A <-> B; kf*A*(A - 1)/2", [30], ""),
        ("A <-> 2 A; kf*A*(1 - A/4)", [-6], ""),
        ("A <-> B; kf*A", [12], ""),
        ("A -> B; kf*A - kr*B", [-3], ""),
    ],
)
def test_which_laws_are_split_and_which_of_those_readings_are_in_doubt(reaction, rates, remedy):
    species, parameters = {"A": 6, "B": 5, "$Out": 10}, {"kf": 2, "kr": 3, "N": 10}
    model = build.model([reaction, "decay: A -> ; A"], species, parameters, functions={"f": "lambda(u, v, 2*u - 3*v)"})
    assert model.propensities().tolist()[:-1] == pytest.approx(rates)
    assert list(model.stoichiometry)[:-1] == (["R1"] if len(rates) == 1 else ["R1_forward", "R1_backward"])
    assert f"({remedy} ID) gives" in said(model) if remedy else not said(model)


def test_a_promoter_flagged_reversible_has_one_copy():
    model = build.model(["<-> G; u*(1 - G)", "G <-> ; w*G"], {"G": 0}, {"u": 2, "w": 0.5})
    result = sbmlsens.sensitivity(model, "G > 0", 4, "u", samples=400_000, seed=SEED)
    agrees(result, 0.08 * -np.expm1(-10) + 3.2 * np.exp(-10))
    assert result.to_frame()["mean"][0] == pytest.approx(0.8, abs=0.005)


def test_split_gives_either_reading_and_ends_the_warning():
    model = build.model(["<-> X; D*(N - X)", "-> Y; 1"], {"X": 0, "Y": 0}, {"D": 1, "N": 10})
    assert not said(model, outputs="Y")
    for split, variance in ((True, 10), (False, 0)):
        simulation = sbmlsens.simulate(model, 40, ["X", "(X - 10)^2"], 20_000, seed=SEED, split={"R1": split})
        means_agree(simulation, [10, variance])
    assert len(sbmlsens.load(build.sbml(["A -> B; A - B"], {"A": 1, "B": 0}), split={"R1": True}).propensities()) == 2
    for split, message in (({"R2": True}, "no difference"), ({"R3": True}, "no reaction"), (["R1"], "True or False")):
        with pytest.raises(SbmlsensError, match=message):
            sbmlsens.load(model, split=split)


def test_a_split_reaction_has_the_noise_of_both_directions():
    model = build.model(["A <-> B; A - B"], {"A": 40, "B": 0})
    means_agree(sbmlsens.simulate(model, 20, ["A", "(A - 20)^2"], 20_000, seed=SEED), [20, 10])


@pytest.mark.parametrize(("combinatorial", "rate"), [(False, 18), (True, 12)])
def test_combinatorial(combinatorial, rate):
    model = build.model(
        ["A + A -> ; cell*k*A*A"],
        {"A": 1.5},
        {"k": 4},
        compartment=2,
        concentrations=True,
        system_size=1,
        combinatorial=combinatorial,
    )
    assert model.propensities().item() == rate
    assert model.propensities({"A": 1}).item() == 0 and not model.propensity_derivatives({"A": 1}).to_numpy().any()
    assert any("A^2" in note for note in model.notes)


def dimer_mean():
    return Master((6,), [((-2,), lambda x, p, t: 0.1 * x[0] * (x[0] - 1))]).means({}, [count(0)], [1]).real.item()


def test_combinatorial_takes_an_exponent_that_is_a_parameter():
    model = build.model(["2 A -> B; k*A^n"], {"A": 6, "B": 0}, {"k": 0.1, "n": 2})
    means_agree(sbmlsens.simulate(model, 1, "A", 50_000, seed=SEED, combinatorial=True), dimer_mean())
    assert "order of R1" in sbmlsens.sensitivity(model, "A", 1, samples=100, combinatorial=True).skipped["n"]
    assert sbmlsens.load(model, {"n": 1.5}, combinatorial=True).propensities().item() == pytest.approx(0.1 * 6**1.5)


@pytest.mark.parametrize(("amount", "rate"), [(6, 30), (0.5, 0)])
def test_combinatorial_takes_a_boundary_reactant(amount, rate):
    model = build.model(["2 A -> B; v"], {"$A": amount, "B": 0}, {"v": None}, rules={"v": "A^2"}, combinatorial=True)
    assert model.propensities().item() == rate


@pytest.mark.parametrize(
    "law",
    [
        "k*R^n/(K^n + R^n)",
        "k*(1 - K^n/(K^n + R^n))",
        "(k*R^n + 0*K^n)/(K^n + R^n)",
        "k*(R*1e-9)^n/((K*1e-9)^n + (R*1e-9)^n)",
        "k*exp(n*(ln(R) - ln(K)))/(1 + exp(n*(ln(R) - ln(K))))",
    ],
)
def test_a_steep_hill_law_and_its_derivatives_do_not_overflow(law):
    model = build.model([f"-> X; {law}", "R -> ; 0"], {"X": 0, "R": 2010}, {"k": 3, "n": 100, "K": 2000})
    share = 1 / (1 + (2000 / 2010) ** 100)
    by_log = 3 * share * (1 - share)
    exact = 2 * np.array([share, by_log * np.log(2010 / 2000), -by_log * 100 / 2000])
    agrees(sbmlsens.sensitivity(model, "X", 2, samples=20_000, seed=SEED), exact[None, :, None])
    assert [model.propensities({"R": copies})["R1"] for copies in (0, 1e9)] == pytest.approx([0, 3])


def test_a_whole_logarithm_or_root_is_whole():
    events = [{"when": "time >= 1 && log10(X) >= 3", "set": {"p": "1"}}]
    reactions = ["X -> ; 0", "-> Y; piecewise(1e3, log(5, X/8) >= 3, 0)"]
    model = build.model(reactions, {"X": 1000, "Y": 0}, {"p": 0}, events=events)
    outputs = ["p", "floor(log10(X))", "floor(root(3, X))", "floor(log10(X - 1))", "ceil(log10(1/X))", "Y > 0"]
    assert sbmlsens.simulate(model, 2, outputs, 8).to_frame()["mean"].tolist() == [1, 3, 10, 2, -3, 1]
