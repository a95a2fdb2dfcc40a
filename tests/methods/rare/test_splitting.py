"""`auto` reaches rare events by weighted paths, without bias."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sbmlsens
from sbmlsens.engines.streams import sample_streams
from sbmlsens.engines.watch import Watch
from sbmlsens.methods.pilot.rare_search import searcher_for
from sbmlsens.methods.rare.closer import look_closer
from sbmlsens.methods.rare.levels import resample, thresholds
from sbmlsens.methods.rare.splitting import SplittingJob
from sbmlsens.runtime.work import SECOND
from tests import build, pilots
from tests.master import Master
from tests.methods.rare import models
from tests.support import DEFAULT_SHARP, SAMPLING, SEED, Z, agrees, seeds


def weighted(result):
    return result.to_frame()["note"].str.contains("weighted paths")


def test_a_small_tail_probability_at_several_times():
    times = [0, 2, 5]
    result = sbmlsens.sensitivity(models.birth_death(), "X >= 28", times, method=SAMPLING, rtol=0.04)
    table = result.to_frame()
    assert table["converged"].all() and weighted(result)[2:].all()
    agrees(result, np.array([models.tail_exact(28, time) for time in times])[:, :, None], sharp=DEFAULT_SHARP)
    assert table["mean"].iloc[-1] == pytest.approx(1.98e-6, rel=0.12)


@pytest.mark.parametrize("output, until", [("ever(X >= 15)", 5), ("peak(X) >= 15", 5), ("time_until(X >= 15) <= 3", 3)])
def test_a_rare_excursion_counts_long_after_it_is_over(output, until):
    values = {"k": 2, "d": 1}
    channels = [((1,), lambda x, p, t: p["k"] * (x[0] < 15)), ((-1,), lambda x, p, t: p["d"] * x[0] * (x[0] < 15))]
    exact = Master((0,), channels, most=15).sensitivities(values, [lambda x, p: x[0] >= 15], [until])
    result = sbmlsens.sensitivity(models.birth_death(parameters=values), output, 5, method=SAMPLING, samples=40_000)
    assert weighted(result).all()
    agrees(result, exact, sharp=0.11 if until == 3 else 0.045)


@pytest.mark.quick
def test_a_mutant_that_grows_beside_an_ordinary_output():
    result = sbmlsens.sensitivity(models.escape(), ["W", "R"], 8, method=SAMPLING)
    assert result.to_frame()["converged"].all() and weighted(result).any()
    agrees(
        result,
        models.by_complex_step(lambda p: models.escape_means(p, 8), models.ESCAPE).T,
        sharp=[0.02, 0.05],
    )


def test_a_switch():
    """Plain paths reach this switch too, at a few times the cost, and a pilot now and then chooses them."""
    for seed in seeds(4):
        result = sbmlsens.sensitivity(models.switch(), "X", 20, method=SAMPLING, seed=seed + 1)
        assert result.to_frame()["converged"].all()
        agrees(result, models.switch_exact(20), sharp=0.05)
        if weighted(result).any():
            break
    assert weighted(result).any()


def test_a_column_that_the_ratio_cannot_take_keeps_its_allowance():
    result = sbmlsens.sensitivity(models.escape(mu=1e-9), "R", 8, ["br", "init(W)"], method=SAMPLING, samples=4096)
    table = result.to_frame()
    assert weighted(result).tolist() == [True, False]
    exact = models.escape_means(models.ESCAPE | {"mu": 1e-9}, 8)[1] / 100
    assert not table["converged"][1] and abs(table["estimate"][1] - exact) <= Z * table["stderr"][1]


def tail_table(**options):
    result = sbmlsens.sensitivity(models.birth_death(), "X >= 28", 3, method=SAMPLING, seed=SEED, **options)
    return result.to_frame()


def test_the_same_bits_on_any_workers_and_a_checkpoint_goes_on(tmp_path):
    alone = tail_table(samples=3000, workers=1, checkpoint=tmp_path / "run")
    with ProcessPoolExecutor(1) as executor:
        pd.testing.assert_frame_equal(
            alone, tail_table(samples=3000, executor=executor, max_time=None), check_exact=True
        )
    more = tail_table(samples=6000, checkpoint=tmp_path / "run")
    assert more["note"].str.contains("weighted").all() and (more["samples"] == 6000).all()


def test_plain_samples_in_a_checkpoint_are_not_mixed_with_weighted_ones(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("sbmlsens.methods.pilot.rare_events.look_closer", lambda *_: None)
        tail_table(samples=1000, checkpoint=tmp_path / "run")
    table = tail_table(samples=2000, checkpoint=tmp_path / "run")
    assert not table["note"].str.contains("weighted").any() and not table["converged"].any()


def test_trees_are_unbiased_with_wrong_maps_time_in_a_forced_law_and_an_event():
    """The event is common enough here for a bias of 4% in the derivative by mu to show."""
    values = {"k": 2, "mu": 0.004, "b": 0.6}
    reactions = ["-> A; k", "A -> ; A", "A -> A + R; mu*A*max(sin(2*time), 0)", "R -> 2 R; b*R*(1 - R/12)"]
    model = build.model(reactions, {"A": 2, "R": 0}, values, events=[{"when": "A > 5", "set": {"A": "0"}}])
    channels = [
        ((1, 0), lambda x, p, t: p["k"]),
        ((-1, 0), lambda x, p, t: x[0]),
        ((0, 1), lambda x, p, t: p["mu"] * x[0] * max(np.sin(2 * t), 0)),
        ((0, 1), lambda x, p, t: p["b"] * x[1] * max(1 - x[1] / 12, 0)),
    ]
    master = Master((2, 0), channels, most=14, settle=lambda x: (0, x[1]) if x[0] > 5 else x, timed=True)
    exact = master.sensitivities(values, [lambda x, p: p["b"] * x[1]], [1, 2.5])[:, :, 0]

    pilot = pilots.pilot(model, ["b*R"], [1, 2.5])
    searcher = searcher_for(pilot)
    first = searcher.first(200, 0.02 * SECOND)
    closer = look_closer(searcher, pilot.base.scorer, first, np.ones(2, dtype=bool), 210, 0.1 * SECOND)
    design, random = closer.design(np.zeros(2), np.ones(2)), np.random.default_rng(SEED)
    (fitted,) = design.maps
    assert design.watched.channels.size

    def spoilt(tables, spread):
        return tuple(table * random.lognormal(0, spread, table.shape) for table in tables)

    fitted = replace(fitted, forecasts=spoilt(fitted.forecasts, 0.1), importance=spoilt(fitted.importance, 0.3))
    job = SplittingJob(pilot.base, replace(design, maps=[fitted]), np.arange(3))
    with np.errstate(all="ignore"):
        batches = [job.sample(sample_streams(SEED + 1, (0,), 2000 * i, 2000), Watch()).values for i in range(40)]
    samples = np.concatenate(batches, axis=2)
    error = samples.std(axis=2) / samples.shape[2] ** 0.5
    assert (np.abs(samples.mean(axis=2) - exact) <= Z * error).all()
    assert (error <= np.array([0.036, 0.008, 0.016]) * np.abs(exact)).all()


@given(st.integers(0, 2**32), st.integers(1, 3), st.integers(1, 400))
def test_resampling_keeps_the_weight_and_every_rare_level(seed, coordinates, paths):
    random = np.random.default_rng(seed)
    values = np.round(random.normal(size=(coordinates, 200)) * 5)
    weights = np.exp(-(values**2).sum(axis=0) / 10)
    weights /= weights.sum()
    copies, _, each = resample(values, weights, paths, 0.0, random)
    assert copies @ each == pytest.approx(1)
    if coordinates == 1:
        level = np.searchsorted(thresholds(values[0], weights), values[0])
        assert np.bincount(level, copies * each) == pytest.approx(np.bincount(level, weights), rel=1e-6, abs=0)


def test_resampling_is_unbiased():
    random = np.random.default_rng(SEED)
    values, weights = random.normal(size=(2, 50)), random.dirichlet(np.ones(50))
    draws = np.array([(own := resample(values, weights, 30, 0.0, random))[0] * own[2] for _ in range(4000)])
    assert (np.abs(draws.mean(axis=0) - weights) <= Z * (draws.std(axis=0) + 0.01) / 4000**0.5).all()
