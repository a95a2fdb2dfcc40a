"""A run has something to show however soon it ends, and says early if its goal is out of reach."""

import numpy as np
import pytest
from scipy import stats

import sbmlsens
from sbmlsens import SbmlsensWarning
from sbmlsens.driver import outlook
from sbmlsens.driver.sampler import Sampler
from sbmlsens.methods.pilot.without_trials import has_room_for_trials, plan_without_trials
from sbmlsens.runtime.work import SECOND
from sbmlsens.runtime.workers import Workers
from sbmlsens.support.deadline import OutOfTimeError
from tests import build, pilots
from tests.master import birth_death
from tests.support import BIRTH_DEATH, MODELS, SAMPLING, SEED, Z, seeds


def out_of_time(*_):
    raise OutOfTimeError


def cut_short(values, seed):
    with pytest.warns(SbmlsensWarning, match="only the pilot's rough estimates"):
        return sbmlsens.sensitivity(BIRTH_DEATH, "S", [1, 5], values=values, method=SAMPLING, seed=seed)


def test_a_run_that_ends_after_its_first_paths_shows_honest_intervals(monkeypatch):
    run_stage = Workers.on_threads
    monkeypatch.setattr(Workers, "on_threads", lambda self, *a: (out_of_time if self._stages else run_stage)(self, *a))
    results = [cut_short({}, seed) for seed in seeds(150)]
    table, exact = results[0].to_frame(), birth_death(1, 0.1, [1, 5])
    assert set(table["samples"]) == {16} and not table["converged"].any() and table["mean"].notna().all()
    assert table["note"].str.contains("from the pilot's paths").all()
    estimates = np.array([result.estimate for result in results])
    assert (np.abs(estimates.mean(axis=0) - exact) <= Z * estimates.std(axis=0) / len(results) ** 0.5).all()
    assert np.mean([np.abs(r.estimate - exact) <= 1.96 * r.stderr for r in results], axis=0).min() > 0.88


def test_a_run_that_ends_after_its_trials_shows_probes_where_the_ratio_is_invalid(monkeypatch):
    monkeypatch.setattr(Sampler, "run", out_of_time)
    result = cut_short({"theta": 0}, 1)
    assert result.to_frame()["method"].tolist() == ["girsanov", "ipa"] * 2
    assert (np.abs(result.estimate - birth_death(1, 0, [1, 5])) <= Z * result.stderr + 1e-9).all()


def test_a_trial_that_few_paths_carry_still_holds_the_truth(monkeypatch):
    monkeypatch.setattr(Sampler, "run", out_of_time)
    model, mean = build.model(["-> X; k"], {"X": 0}, {"k": 2}), 2
    with pytest.warns(SbmlsensWarning):
        results = [sbmlsens.sensitivity(model, "X >= 8", 1, method=SAMPLING, seed=seed) for seed in seeds(80)]
    exact = stats.poisson.pmf(7, mean)
    assert np.mean([np.abs(r.estimate - exact) <= 1.96 * r.stderr for r in results]) > 0.85


def test_long_paths_are_planned_without_trials():
    model = build.model(["-> X; k", "X -> ; X", "X -> ; d*X"], {"X": 0}, {"k": 3e5, "d": 0})
    pilot = pilots.pilot(model, ["X"], [1], limit=0.5 * SECOND)
    assert not has_room_for_trials(pilot) and pilot.survey.paths == 32 and pilot.fit.helped.all()
    (job,) = plan_without_trials(pilot, np.arange(2)).jobs(frozenset())
    assert job.methods.tolist() == ["girsanov", "ipa"]
    for samples, exact in zip(pilots.draw(job, 256)[0], (1 - 1 / np.e, -3e5 * (1 - 2 / np.e)), strict=True):
        assert abs(samples.mean() - exact) <= Z * samples.std() / 16 + 1e-3 * abs(exact)


@pytest.mark.parametrize(
    ("model", "output", "time", "options", "advice"),
    [("circadian", "A", 1e7, {}, "paths are very long"), ("repressilator", "P1", 10, {"rtol": 1e-4}, "looser rtol")],
)
def test_a_goal_out_of_reach_is_told_before_the_time_ends(monkeypatch, model, output, time, options, advice):
    def stop_at_the_warning(message):
        raise RuntimeError(message)

    monkeypatch.setattr(outlook, "warn", stop_at_the_warning)
    monkeypatch.setattr(outlook, "_FIRST_LOOK", 0.3)
    with pytest.raises(RuntimeError, match=rf"out of reach: it would take [\d,]+ \w+ or more.*{advice}"):
        sbmlsens.sensitivity(MODELS / f"{model}.xml", output, time, max_time=60, seed=SEED, **options)


def test_a_run_in_which_no_path_finished_says_how_long_one_would_take():
    with pytest.warns(SbmlsensWarning, match=r"no estimates.*take about \d.*smaller system size"):
        result = sbmlsens.sensitivity(MODELS / "circadian.xml", "A", 1e7, max_time=1)
    assert result.run["explanation"]["seconds_to_go"] > 100
