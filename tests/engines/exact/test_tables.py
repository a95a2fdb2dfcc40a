"""The engine for large networks. Small models go through it too, since they have exact values."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import poisson

import sbmlsens
from sbmlsens import SbmlsensError, SbmlsensWarning
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.engines.exact.snapshots import Snapshots
from sbmlsens.engines.exact.tabled.engine import TabledEngine
from sbmlsens.engines.streams import sample_streams
from sbmlsens.engines.watch import Watch
from sbmlsens.methods.estimators.tallies import Scorer
from tests import build
from tests.master import Master, count
from tests.support import SAMPLED, SAMPLING, SEED, agrees, means_agree

pytestmark = pytest.mark.usefixtures("tables")

HUBBED = {"k": 0.06, "q": 0.9, "K": 2.0, "z": 0.0}


def hubbed():
    """H is in enough laws to have a tree of its own, and its count is past those that have an exact bound."""
    reactions = [f"H + X{i} -> X{i + 1}; k*H*X{i}" for i in range(4)]
    reactions += ["X4 -> X0 + 2 H; q*X4/(K + X4)", "2 X1 -> 2 X0; q*X1*(X1 - 1)", "X2 -> X0; z*X2", "X2 -> X3; q*X2"]
    return build.model(reactions, {"H": 21, "X0": 3} | {f"X{i}": 0 for i in range(1, 5)}, HUBBED)


def hubbed_master():
    def jump(changes):
        return tuple(changes.get(i, 0) for i in range(6))

    channels = [(jump({0: -1, i: -1, i + 1: 1}), lambda x, p, t, i=i: p["k"] * x[0] * x[i]) for i in range(1, 5)]
    channels += [
        (jump({5: -1, 1: 1, 0: 2}), lambda x, p, t: p["q"] * x[5] / (p["K"] + x[5])),
        (jump({2: -2, 1: 2}), lambda x, p, t: p["q"] * x[2] * (x[2] - 1)),
        (jump({3: -1, 1: 1}), lambda x, p, t: p["z"] * x[3]),
        (jump({3: -1, 4: 1}), lambda x, p, t: p["q"] * x[3]),
    ]
    return Master((21, 3, 0, 0, 0, 0), channels, most=40)


@pytest.mark.parametrize("method", SAMPLED)
def test_every_unbiased_method_matches_the_master_equation(method):
    exact = hubbed_master().sensitivities(HUBBED, [count(0), lambda x, p: x[1] * x[2]], [3, 4])
    names = list(HUBBED)[: 3 if method == "girsanov" else 4]
    samples = {"apa": 30_000, "ipa": 50_000}.get(method, 100_000)
    result = sbmlsens.sensitivity(hubbed(), ["H", "X0*X1"], [3, 4], names, method=method, samples=samples)
    agrees(result, exact[:, : len(names)], sharp=0.031 if method in ("apa", "ipa") else [0.005, 0.018])


@pytest.mark.quick
def test_the_sides_of_a_difference_have_their_own_constants():
    model = build.model(["-> X; k", "X -> ; d*X"], {"X": 0}, {"k": 40, "d": 1})
    agrees(sbmlsens.sensitivity(model, "X", 1, "k", method=sbmlsens.CFD(step=0.5), samples=20_000), 1 - 1 / np.e)


@pytest.mark.parametrize("method", [SAMPLING, "ipa"])
def test_events_switches_and_functionals(method):
    events = [{"when": "X >= 6", "set": {"X": "5"}}, {"when": "time >= 1", "set": {"X": "X + 2"}}]
    model = build.model(
        ["-> X; piecewise(k, time < 1.5, 2*k)", "X -> ; d*X"], {"X": 0}, {"k": 1.5, "d": 0.8}, events=events
    )
    question = model, ["X", "integral(X)^2", "peak(X)", "firings(R2)", "time_until(X >= 4)"], [1, 2]
    exact = sbmlsens.sensitivity(*question, method="fsp").estimate
    agrees(
        sbmlsens.sensitivity(*question, method=method, samples=40_000), exact, sharp=[0.015, 0.015, 0.015, 0.015, 0.037]
    )


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(*[st.integers(0, 5)] * 3, st.sampled_from(["{a}", "{a}*{b}", "{a}*{b}/(2 + {b})"])),
        min_size=1,
        max_size=30,
    )
)
def test_lazy_integrals_are_those_of_the_logged_steps(channels):
    reactions = [f"X{a} -> X{c}; k*" + law.format(a=f"X{a}", b=f"X{b}") for a, b, c, law in channels if a != c]
    process = build.model([*reactions, "-> X0; k"], {f"X{i}": 4 * i for i in range(6)}, {"k": 0.3})._process
    scorer, parts = Scorer(process, np.array([1.0])), []
    paths = scorer.simulator.start(sample_streams(SEED, (), 0, 3), Watch())
    paths.advance(1.0, parts.append)
    steps = Snapshots.join(parts)
    own = np.eye(3)[steps.path]
    rates = process.evaluate([channel.rate for channel in process.channels], steps.side, 0.0)
    assert np.allclose(scorer.integrated_rates(paths), rates * (steps.end - steps.time) @ own, rtol=1e-9, atol=0)
    assert (scorer.firings(paths) == (steps.label == np.arange(len(rates))[:, None]) @ own).all()


def test_a_very_fast_channel_leaves_no_rounding_error_behind():
    model = build.model(["-> A; 1", "A -> B; 1e25*A", "B -> ; 1e-3*B"], {"A": 0, "B": 0})
    means_agree(sbmlsens.simulate(model, 50, "B", 4000), 1e3 * (1 - np.exp(-0.05)))


def test_failures_and_incidents_are_named():
    with pytest.raises(SbmlsensError, match=r"'R1' is NaN .* X = 3"):
        sbmlsens.simulate(build.model(["-> X; 1 + sqrt(2.5 - X)"], {"X": 0}), 100, "X")
    with pytest.warns(SbmlsensWarning, match="R2 would have taken a count below zero"):
        sbmlsens.simulate(build.model(["-> X; 1", "X -> ; 2"], {"X": 1}), 5, "X")


def test_a_law_that_varies_with_time_is_left_to_the_other_engine():
    for law, is_tabled in (("1 + sin(time)", False), ("piecewise(1, time < 2, 3)", True)):
        simulator = Simulator(build.model([f"-> X; {law}"], {"X": 0})._process, Recipe(), 1.0)
        assert isinstance(simulator.engine, TabledEngine) == is_tabled


def test_so_is_a_network_in_which_each_firing_touches_every_law(monkeypatch):
    monkeypatch.undo()
    model = build.model([f"-> X; 1/({i} + X)" for i in range(1, 401)], {"X": 0})
    assert not isinstance(Simulator(model._process, Recipe(), 1.0).engine, TabledEngine)


class Pickling(ThreadPoolExecutor):
    def submit(self, *task):
        return super().submit(*pickle.loads(pickle.dumps(task)))


def test_a_large_network_is_tabled_by_itself_and_keeps_its_bits(monkeypatch):
    """A chain of 400 steps, in which an enzyme that is never used up is a factor of every law."""
    monkeypatch.undo()
    names = [f"X{i}" for i in range(401)]
    reactions = [f"X{i} -> X{i + 1}; k*E*X{i}" for i in range(400)] + ["E -> ; z*E"]
    model = build.model(reactions, dict.fromkeys(names, 0) | {"X0": 100, "E": 50}, {"k": 0.1, "z": 0})
    assert isinstance(Simulator(model._process, Recipe(), 1.0).engine, TabledEngine)
    question = model, "X8 + X399 + X400", 1
    result = sbmlsens.sensitivity(*question, samples=400, seed=SEED)
    by_log_rate = 100 * poisson.pmf(8, 5) * (8 - 5)
    agrees(result, np.array([by_log_rate / 0.1, -by_log_rate / 2])[None, :, None], sharp=0.012)
    with Pickling(1) as executor:
        again = sbmlsens.sensitivity(*question, samples=400, seed=SEED, workers=1, executor=executor)
    assert result.to_frame().equals(again.to_frame())
