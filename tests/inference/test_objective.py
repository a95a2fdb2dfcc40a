"""`objective` gives the right value and gradient, and real optimisers find its minimum."""

import numpy as np
import pandas as pd
import petab.v1 as petab
import pytest
from scipy import optimize

import sbmlsens
from sbmlsens import SbmlsensWarning
from tests import build
from tests.inference import exact
from tests.model.formats.test_petab import write
from tests.support import BIRTH_DEATH, SEED, Z

START = {"k_on": 1.8, "k_off": 0.4, "k_tx": 10}
PETAB = {
    "conditions": ["conditionId theta", "slow 0.05", "fast theta_fast"],
    "observables": [
        "observableId observableFormula noiseFormula observableTransformation noiseDistribution",
        "level gain*S sigma lin normal",
        "logged S+1 noiseParameter1_logged log10 laplace",
        "spread S**2 0.5+share*spread lin normal",
    ],
    "measurements": [
        "observableId simulationConditionId time measurement noiseParameters",
        *(f"level slow {time} {value} " for time, value in [(1, 3.2), (1, 2.7), (2, 5.5), (4, 11.2), (8, 19.5)]),
        *(f"level fast {time} {value} " for time, value in [(2, 3.9), (4, 5.0), ("inf", 6.3)]),
        "logged slow 2 3.9 0.05",
        "logged fast 3 3.3 sigma",
        "spread fast 1 2.6 ",
        "spread slow 3 22.0 ",
    ],
    "parameters": [
        "parameterId parameterScale lowerBound upperBound nominalValue estimate",
        "k log10 0.1 10 3 1",
        "theta_fast log 0.01 10 0.2 1",
        "gain lin 0 10 1 1",
        "sigma log10 0.01 10  1",
        "share lin 0 1 0.05 0",
    ],
}


@pytest.fixture(scope="module")
def cells():
    return exact.telegraph_cells([0.5, 3], 500, seed=SEED).drop(columns="G_on")


def test_the_likelihood_of_cells_with_scipy_and_pypesto(cells):
    import pypesto.optimize

    cost = sbmlsens.objective(exact.TELEGRAPH, cells, list(START), START)
    laws = {time: exact.telegraph_law(time) for time in (0.5, 3)}
    chances, slopes = (np.array([laws[time][part][..., m] for time, m in cells.itertuples(False)]) for part in (0, 1))
    truth = np.array([exact.RATES[name] for name in START])
    value, gradient = cost(np.log(truth))
    assert value == pytest.approx(-np.log(chances).sum(), abs=0.01)
    assert gradient == pytest.approx(-(slopes.T / chances).sum(axis=1)[:3] * truth, abs=0.01)

    best = sbmlsens.fit(exact.TELEGRAPH, cells, list(START), START).values
    by_scipy = optimize.minimize(cost, cost.start, jac=True, bounds=cost.bounds, method="L-BFGS-B")
    assert cost.values(by_scipy.x) == pytest.approx(best, rel=2e-3)
    bounded = sbmlsens.objective(exact.TELEGRAPH, cells, list(START), START, bounds=dict.fromkeys(START, (0.1, 50)))
    by_pypesto = pypesto.optimize.minimize(bounded.to_pypesto(), n_starts=1, progress_bar=False)
    assert bounded.values(by_pypesto.optimize_result.x[0]) == pytest.approx(best, rel=2e-3)


def test_a_sampled_gradient_has_no_bias():
    """With more times than readings of the score, a statistic, a factor in an output and an initial count."""
    model = build.model(["-> S; k", "S -> ; theta*S"], {"S": 3}, {"k": 4, "theta": 0.5, "gain": 2})
    data = pd.DataFrame({"output": "gain*S", "time": np.linspace(0.1, 4, 40), "value": 20.0, "stderr": 4.0})
    data.loc[40] = "var(S)", 2.0, 4.0, 2.0
    names = ["k", "theta", "gain", "init(S)"]
    solved = sbmlsens.objective(model, data, names, method="fsp")
    drawn = [sbmlsens.objective(model, data, names, samples=4000) for _ in range(12)]
    gradients = np.array([own(own.start)[1] for own in drawn])
    stderr, truth = gradients.std(axis=0, ddof=1) / np.sqrt(len(drawn)), solved(solved.start)[1]
    assert (np.abs(gradients.mean(axis=0) - truth) < 1.6 * Z * stderr).all()  # Student's t has 11 degrees
    assert (stderr < 0.015 * np.abs(truth)).all()


def test_scipy_on_sampled_moments():
    cells = exact.birth_death_cells([1, 5, 20], 1000, seed=SEED + 1)
    cost = sbmlsens.objective(BIRTH_DEATH, cells, values={"k": 3, "theta": 0.03}, samples=20_000)
    found = optimize.minimize(cost, cost.start, jac=True, method="L-BFGS-B", options={"maxfun": 30})
    assert cost.criterion == "moments" and cost.values(found.x) == pytest.approx({"k": 1, "theta": 0.1}, rel=0.2)


def test_a_point_where_the_model_cannot_be_run():
    cost = sbmlsens.objective(BIRTH_DEATH, exact.birth_death_summaries([1, 5], 0.1))
    with pytest.warns(SbmlsensWarning, match="cannot be evaluated"):
        value, gradient = cost([1000, 0])
    assert value > cost(cost.start)[0] and gradient[0] > 0


def test_a_petab_problem_has_petabs_likelihood_and_is_fitted(tmp_path):
    path = write(tmp_path, tables=PETAB)
    cost = sbmlsens.objective(path)
    assert cost.scales == ["log10", "log", "lin", "log10"] and cost.bounds[0] == pytest.approx((-1, 1))
    assert cost.values(cost.start)["sigma"] == pytest.approx(0.1**0.5)

    values, problem = cost.values(cost.start), petab.Problem.from_yaml(path)
    rows = problem.measurement_df.rename(columns={"measurement": "simulation"})
    for row, own in rows.iterrows():
        theta = 0.05 if own["simulationConditionId"] == "slow" else values["theta_fast"]
        mean = exact.birth_death_mean(own["time"], values["k"], theta)[0]
        rows.loc[row, "simulation"] = {"level": mean, "logged": mean + 1, "spread": mean + mean**2}[own["observableId"]]
    parameters = problem.parameter_df.assign(nominalValue=[*values.values(), 0.05])
    value, gradient = cost(cost.start)
    assert -value == pytest.approx(petab.calculate_llh(problem.measurement_df, rows, problem.observable_df, parameters))
    steps = 1e-4 * np.eye(4)
    differences = [(cost(cost.start + step)[0] - cost(cost.start - step)[0]) / 2e-4 for step in steps]
    assert gradient == pytest.approx(differences, rel=1e-3)

    found = sbmlsens.fit(path)
    assert found.values == pytest.approx({"k": 1.5, "theta_fast": 0.5, "gain": 2, "sigma": 0.2}, rel=0.3)
    again = sbmlsens.objective(path, values=found.values)
    assert again(again.start)[0] == pytest.approx(found.run["objective"], abs=0.01)
    assert found.run["objective"] < value and len(found.plot().axes) == 6
