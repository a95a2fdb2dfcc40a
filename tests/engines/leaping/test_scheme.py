"""What leaps do to the counts, in networks without events."""

import pickle

import numpy as np
import pytest
from scipy import linalg, stats

from sbmlsens.engines import streams
from sbmlsens.engines.leaping.engine import leaping
from sbmlsens.engines.leaping.layout import Fineness, LeapLayout
from tests import build
from tests.engines.support import leap, leaper, mean_agrees, meter, outputs_at, streams_for, variance_agrees


def gene(k=40.0, g=1.0, on=0.7, off=0.4, protein=0):
    reactions = ["Off -> On; on*Off", "On -> Off; off*On", "-> P; k*On", "P -> ; g*P"]
    return build.model(reactions, {"Off": 1, "On": 0, "P": protein}, {"on": on, "off": off, "k": k, "g": g})


def binding(a, b, c, on, off):
    return build.model(["A + B -> C; on*A*B", "C -> A + B; off*C"], {"A": a, "B": b, "C": c}, {"on": on, "off": off})


def chain(a, b, k, fast, slow):
    """From a Poisson start its counts are independent and Poisson. So they are from any start, in the end."""
    reactions = ["-> A; k", "A -> B; fast*A", "B -> A; 2*fast*B", "B -> ; slow*B"]
    return build.model(reactions, {"A": a, "B": b}, {"k": k, "fast": fast, "slow": slow})


def branching(start, birth, death):
    return build.model(["X -> 2 X; b*X", "X -> ; d*X"], {"X": start}, {"b": birth, "d": death})


def one_leap(x, jumps, rates, h, uniforms):
    """The formulas of docs/mathematics.md for one path, with no crumb or debt, at one leap a span."""
    slopes = np.array([(rates(x + step) - rates(x - step)) / 2 for step in np.eye(len(x))]).T
    scarcest = np.array([min(x[jump != 0] / abs(jump[jump != 0])) for jump in jumps.T])
    is_stiff = (-h * jumps.T * slopes).max(axis=1) > 0.5
    is_implicit = (scarcest >= 1) | is_stiff
    w = np.eye(len(x)) - h / 2 * jumps[:, is_implicit] @ slopes[is_implicit]
    m = x + np.linalg.solve(w, h / 2 * jumps @ rates(x))
    means = h * rates(m)
    b = m - x + np.linalg.solve(w, jumps @ means) / 2
    smooth = means + np.sqrt(12 * means) * (uniforms - 0.5)
    firings = np.where((scarcest >= 4) | (means >= 3), smooth, stats.poisson.ppf(uniforms, means))
    return x + b + np.linalg.solve(w, jumps @ firings - b)


@pytest.mark.parametrize(
    ("a", "b", "c", "on", "off"),
    [(1000, 700, 300, 2e-4, 0.1), (1000, 700, 690, 0.1, 100), (3, 2, 1, 0.05, 0.2), (3, 2, 0, 0.05, 0.2)],
    ids=["abundant", "stiff", "scarce", "explicit"],
)
def test_one_leap_follows_the_formulas(a, b, c, on, off):
    h, stream, watch = 0.5, streams_for(50), meter()
    simulator = leaper(binding(a, b, c, on, off), ["A", "B", "C"], 16 * h, leaps=1, resolves_stops=False)
    paths = simulator.start(stream, watch)
    found = outputs_at(paths, h)
    assert watch.steps == len(stream)

    key = streams.mix(streams.mix(stream) ^ np.float64(h).view(np.uint64))
    uniforms = np.array([streams.uniform(key + np.uint64(k * streams.GOLDEN % 2**64)) for k in (1, 2)])
    start, jumps = np.array([a, b, c], dtype=float), np.array([[-1, 1], [-1, 1], [1, -1]])
    expected = [one_leap(start, jumps, lambda x: np.array([on * x[0] * x[1], off * x[2]]), h, u) for u in uniforms.T]
    np.testing.assert_allclose(paths.variables().T, expected, rtol=1e-10, atol=1e-10)
    assert found.std(axis=1).all()


def test_at_huge_counts_the_error_falls_as_the_square_of_the_leaps():
    size = 1e14
    model = binding(size, size, 0, 1 / size, 1e-30)
    errors = np.array([leap(model, ["A", "B", "C"], 3, 16, leaps=n)[0].mean() / size - 1 / 4 for n in (2, 4, 8)])
    assert abs(errors[0]) < 1e-3
    np.testing.assert_allclose(errors[:-1] / errors[1:], 4, rtol=0.15)


@pytest.mark.parametrize("fast", [3, 1e3, 1e7])
def test_a_stiff_linear_network_has_its_means_and_variances(fast):
    times, k, slow = np.array([0.05, 0.7, 3]), 900, 2
    drift = np.array([[-fast, 2 * fast], [fast, -2 * fast - slow]])
    means = np.array([np.linalg.solve(drift, (linalg.expm(drift * t) - np.eye(2)) @ [k, 0]) for t in times])
    counts = leap(chain(0, 0, k, fast, slow), ["A", "B"], times, 20000)
    mean_agrees(counts, means, bias=0.003, sharp=0.005)
    variance_agrees(counts, means, bias=0.02)


def test_only_a_resolved_stop_gives_a_fast_count_its_noise_and_it_costs_few_steps():
    model, watch = chain(2000, 1000, 1000, 1e7, 1), meter()
    early = outputs_at(leaper(model, ["A", "B"], 16).start(streams_for(20000), watch), 1e-3)
    variance_agrees(early[1], 3000 * 2 / 9, bias=0.02)  # binomial, since the total has hardly changed
    assert watch.steps < 20000 * 200
    damped = leap(model, ["A", "B"], 1e-3, resolves_stops=False, leaps=1)
    mean_agrees(damped, [2000, 1000], sharp=0.001)
    assert leap(model, ["A", "B"], 1.0, resolves_stops=False, leaps=1)[1].var() < 0.5 * 3000 * 2 / 9


@pytest.mark.parametrize(("a", "b", "on", "off"), [(1000, 700, 1, 500), (5, 3, 100, 300), (5, 3, 0.1, 0.3)])
def test_conserved_totals_stay_as_they_are(a, b, on, off):
    paths = leaper(binding(a, b, 0, on, off), ["A", "B", "C"], 10).start(streams_for(200), meter())
    paths.advance(10)
    free_a, free_b, bound = paths.variables()
    assert bound.std() > 0.3
    np.testing.assert_allclose(free_a + bound, a, rtol=1e-11)
    np.testing.assert_allclose(free_b + bound, b, rtol=1e-11)


def test_a_gene_of_one_copy_stays_whole_and_its_protein_has_the_right_noise():
    k, g, on, off = 40, 1, 0.7, 0.4
    paths = leaper(gene(k, g, on, off), ["On", "P"], 12, leaps=32).start(streams_for(20000), meter())
    active, protein = outputs_at(paths, 12)
    genes = paths.variables()[:2]
    np.testing.assert_array_equal(genes, genes.round())
    np.testing.assert_array_equal(genes.sum(axis=0), 1)
    share = on / (on + off)
    mean = share * k / g
    mean_agrees(active, share, bias=0.01)
    mean_agrees(protein, mean, bias=0.01)
    variance_agrees(protein, mean + mean * k * (1 - share) / (on + off + g), bias=0.02)


def test_a_population_dies_out_as_often_as_it_should_and_stays_dead():
    birth, death, times = 1.0, 0.8, np.array([3.0, 6.0])
    growth = np.exp((birth - death) * times)
    extinct = (death * (growth - 1) / (birth * growth - death)) ** 2
    counts = leap(branching(2, birth, death), ["X"], times, 20000, leaps=32, whole_outputs=True)[:, 0]
    mean_agrees(counts == 0, extinct, bias=0.03)
    mean_agrees(counts, 2 * growth, bias=0.02)
    assert np.mean(counts[1][counts[0] == 0] > 0) < 0.02  # a crumb under a half reads as 0, and may still grow


def test_a_population_that_only_dies_ends_at_zero():
    paths = leaper(branching(1000, 1e-30, 1), ["X"], 60).start(streams_for(1000), meter())
    paths.advance(60)
    assert paths.variables().max() < 1e-6
    assert paths.variables().min() > -3


@pytest.mark.parametrize("rate", [1, 1e5])
def test_a_net_law_runs_both_ways_to_its_balance(rate):
    model = build.model(["A <-> B; k*(A - 3*B)"], {"A": 100, "B": 900}, {"k": rate})
    times = np.array([0.2, 5])
    mean_agrees(leap(model, ["B"], times)[:, 0], 250 + 650 * np.exp(-4 * rate * times), bias=0.002, sharp=0.002)


def test_a_channel_that_takes_two_leaves_the_last_molecule():
    model = build.model(["2 X -> ; k*X^2"], {"X": 1}, {"k": 50})
    np.testing.assert_array_equal(leap(model, ["X"], 10, 100), 1)


def repressed(x):
    reactions = ["-> R; a", "R -> ; a*R", "-> X; k/(0.05 + R)", "X -> ; X", "-> Y; Z*X", "-> Z; 1e-9"]
    return build.model(reactions, {"R": 0, "X": x, "Y": 0, "Z": 1}, {"a": 0.1, "k": 1e4})


def started_at(simulator, watch, **counts):
    process, paths = simulator.process, 2000
    variables = np.repeat(process.initial_state()[:, None], paths, axis=1)
    for name, count in counts.items():
        variables[process.variables.index(name)] = count
    return simulator.start_from([variables], streams_for(paths), watch)


def test_a_scarce_repressor_does_not_run_a_channel_backward():
    simulator = leaper(repressed(11000), ["X", "Y"], 16, leaps=1, resolves_stops=False)
    paths = started_at(simulator, meter(), R=0.995)
    paths.advance(0.5)
    assert paths.variables()[simulator.process.variables.index("X")].min() > 0


def test_a_lasting_debt_does_not_keep_the_spans_short():
    model = build.model(["-> X; k", "-> Y; 100*X + 50", "Y -> ; Y"], {"X": 0, "Y": 50}, {"k": 1e-3})
    watch = meter()
    paths = started_at(leaper(model, ["Y"], 16, leaps=4), watch, X=-5000)
    mean_agrees(outputs_at(paths, 16), [50])
    assert watch.steps < 2000 * 200


def test_a_path_does_not_depend_on_its_lane_or_batch_or_on_pickling():
    simulator, stream = leaper(gene(), ["On", "P"], 5), streams_for(150)

    def run(simulator, chosen):
        return outputs_at(simulator.start(stream[chosen], meter()), [1.0, 5.0])

    together = run(simulator, slice(None))
    copy = pickle.loads(pickle.dumps(simulator))
    for chosen in (slice(None, None, -1), slice(7, 8), slice(3, None, 11)):
        np.testing.assert_array_equal(run(copy, chosen), together[..., chosen])


def test_the_sides_of_a_pair_share_their_noise():
    process = leaper(branching(1000, 1.0, 0.8), ["X"], 2).process
    pairs = leaping(LeapLayout(process, sides=2), Fineness(4), 2)
    starts = [np.full((1, 2000), count) for count in (1000.0, 1001.0)]
    paths = pairs.start_from(starts, streams_for(2000), meter())
    paths.advance(2)
    mean_agrees(paths.difference(2), [np.exp(0.4)], bias=0.001, sharp=0.001)
