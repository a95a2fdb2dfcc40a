"""Fits with leaping paths, of a model whose exact paths would never end."""

import numpy as np
import pandas as pd
import pytest

import sbmlsens
from tests.analysis.test_simulation_methods import stiff
from tests.support import SEED, Z

TIMES = np.array([1.0, 3.0])
PER_UNIT_OF_K = 2 * (1 - np.exp(-TIMES / 2))  # the mean of A + B, which is Poisson
OPTIONS = {"method": "leap", "seed": SEED, "workers": 1, "samples": 1024}


def summaries(k):
    return pd.DataFrame({"output": "A + B", "time": TIMES, "value": k * PER_UNIT_OF_K, "stderr": 2.0})


def test_summaries_are_fitted_and_the_fit_says_that_it_leapt(tmp_path):
    sbmlsens.fit(stiff(), summaries(120), "k", **OPTIONS).save(tmp_path / "fit.json")
    fit = sbmlsens.Fit.load(tmp_path / "fit.json")
    row = fit.to_frame().iloc[0]
    from_data = 2 / np.linalg.norm(PER_UNIT_OF_K)
    assert abs(row["estimate"] - 120) < from_data  # the data have no noise, and that of the paths is a fifth of this
    assert 0.95 * from_data < row["stderr"] < 1.3 * from_data
    assert row["note"].startswith("approximate by leaping: bias ") and "not checked against exact" in row["note"]
    assert fit.run["method"] == "leap" and "with leaping paths" in repr(fit)


@pytest.mark.filterwarnings("ignore:The model fits the data poorly")  # as it does for one seed in a thousand
def test_cells_are_fitted_by_their_moments():
    counts = np.random.default_rng(SEED).poisson(110 * PER_UNIT_OF_K[0], 100)
    fit = sbmlsens.fit(stiff(), pd.DataFrame({"time": 1.0, "A + B": counts}), "k", **OPTIONS)
    row = fit.to_frame().iloc[0]
    assert fit.run["criterion"] == "moments"
    assert abs(row["estimate"] - 110) < Z * row["stderr"] < 0.075 * 110


def test_an_objective_has_the_gradient_of_the_closed_form():
    cost = sbmlsens.objective(stiff(), summaries(120), "k", **OPTIONS)
    value, gradient = cost(np.log([90.0]))
    assert gradient[0] == pytest.approx(90 * (90 - 120) * np.square(PER_UNIT_OF_K / 2).sum(), rel=0.07)
    assert value > cost(cost.start)[0] and "approximate by leaping" in repr(cost)


def test_fast_is_refused():
    with pytest.raises(sbmlsens.SbmlsensError, match=r"Method fast has a bias.*Use auto or leap"):
        sbmlsens.fit(stiff(), summaries(120), "k", method="fast")
