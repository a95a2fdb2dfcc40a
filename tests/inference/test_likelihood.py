"""The likelihood and its gradient equal closed forms: with noise, in the tails, for traces, and where those meet."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, special, stats

import sbmlsens
from sbmlsens import SbmlsensError, SbmlsensWarning
from tests.inference import exact
from tests.support import BIRTH_DEATH, SEED

COUNTS = np.arange(400)
PULSE = "=> S; k*(1 + a*exp(-time)); S => ; theta*S; S = 0; k = 8; a = 3; theta = 0.5"


def same_as(reference, model, data, start, rel=1e-6, **options):
    """Assert that the objective is a `reference` function of the parameters, with its gradient."""
    cost = sbmlsens.objective(model, data, list(start), start, **options)
    value, gradient = cost(cost.start)
    slopes = []
    for name in cost.parameters:
        low, high = (reference(**start | {name: start[name] * math.exp(step)}) for step in (-1e-5, 1e-5))
        slopes.append((high - low) / 2e-5)
    assert cost.criterion == "likelihood"
    assert value == pytest.approx(reference(**start), rel=rel)
    assert gradient == pytest.approx(slopes, abs=100 * rel * np.abs(slopes).max())


def mixed(log_density, mean):
    """Return the negative log-likelihood of cells (cell, count) whose counts are Poisson."""
    return -special.logsumexp(log_density + stats.poisson.logpmf(COUNTS, mean), axis=1).sum()


NOISES = {
    "binomial(S, a)": lambda y, a, b: stats.binom.logpmf(y, COUNTS, a),
    "poisson(a*S + b)": lambda y, a, b: stats.poisson.logpmf(y, a * COUNTS + b),
    "S + poisson(a + b)": lambda y, a, b: stats.poisson.logpmf(y - COUNTS, a + b),
    "normal(a*S + 1, b)": lambda y, a, b: stats.norm.logpdf(y, a * COUNTS + 1, b),
    "normal(S, a + b*sqrt(S))": lambda y, a, b: stats.norm.logpdf(y, COUNTS, a + b * np.sqrt(COUNTS)),
    "lognormal(ln(a*S), b)": lambda y, a, b: stats.lognorm.logpdf(y, b, scale=a * COUNTS + 1e-300),
    "lognormal(b + ln(S + 1), a)": lambda y, a, b: stats.lognorm.logpdf(y, a, scale=math.exp(b) * (COUNTS + 1)),
}


@pytest.mark.quick
@pytest.mark.parametrize("observe", NOISES)
def test_each_noise(observe):
    values = np.array([1, 2, 2, 5, 9, 30.0]) + 0.3 * ("normal" in observe)
    start = {"k": 1.5, "a": 0.6} | ({"b": 0.8} if "b" in observe.replace("binomial", "") else {})

    def reference(k, a, b=None):
        return mixed(NOISES[observe](values[:, None], a, b), exact.birth_death_mean(4, k)[0])

    same_as(reference, BIRTH_DEATH, {"spots": values}, start, time=4, observe=observe)


def test_missed_molecules_with_background_beside_an_exact_output():
    cells = exact.telegraph_cells([1, 3], 30, SEED).rename(columns={"M": "spots"}).astype(float)
    cells.loc[::3, "G_on"] = np.nan
    counts = np.arange(exact.LEVELS)

    def reference(eta, b, **rates):
        seen = stats.poisson.pmf(counts[:, None] - counts, b) @ stats.binom.pmf(counts[:, None], counts, eta)
        laws = {time: exact._telegraph(time, **exact.RATES | rates) @ seen.T for time in (1, 3)}
        chances = [
            laws[time][:, int(spots)].sum() if np.isnan(gene) else laws[time][int(gene), int(spots)]
            for time, gene, spots in cells.to_numpy()
        ]
        return -np.log(chances).sum()

    start = {"k_on": 0.5, "k_tx": 25, "eta": 0.7, "b": 1.5}
    same_as(reference, exact.TELEGRAPH, cells, start, observe={"spots": "binomial(M, eta) + poisson(b)"})


@pytest.mark.quick
@pytest.mark.parametrize("time", [3, math.inf])
@pytest.mark.parametrize(("k", "outlier"), [(1, 40), (1, 150), (1, 5000), (40, 0), (400, 0)])
def test_a_cell_counts_however_unlikely(time, k, outlier):
    mean = exact.birth_death_mean(time, k)[0]
    counts = np.append(np.random.default_rng(SEED).poisson(mean, 20), outlier)

    def reference(**values):
        return -stats.poisson.logpmf(counts, exact.birth_death_mean(time, **values)[0]).sum()

    same_as(reference, BIRTH_DEATH, {"S": counts}, {"k": k, "theta": 0.1}, time=time, method="fsp")


def test_an_outlier_pulls_the_fit_and_is_named_and_an_impossible_cell_is_left_out():
    counts = np.append(np.random.default_rng(SEED).poisson(10, 300), [-1, 700])
    with pytest.warns(SbmlsensWarning) as caught:
        found = sbmlsens.fit(BIRTH_DEATH, {"S": counts}, "k")
    messages = " ".join(str(warning.message) for warning in caught)
    assert "1e-09 in the fit: row 302 (S = 700 at the steady state)" in messages and "left out: row 301" in messages
    mean = counts[counts >= 0].mean()
    assert found.values["k"] == pytest.approx(mean / 10, rel=1e-4)
    assert found.aic == pytest.approx(2 - 2 * stats.poisson.logpmf(counts[counts >= 0], mean).sum(), abs=0.01)


def pulse_mean(time, k, a, theta, from_rest):
    start = k * (1 + a) / theta if from_rest else 0.0
    made = integrate.quad(lambda s: k * (1 + a * math.exp(-s)) * math.exp(theta * (s - time)), 0, time, epsrel=1e-12)
    return start * math.exp(-theta * time) + made[0]


@pytest.mark.parametrize("equilibrate", [False, True])
def test_an_input_that_varies_with_missed_molecules_and_an_outlier(equilibrate):
    cells = pd.DataFrame({"time": [0, 0.5, 0.5, 2, 2, 6], "spots": [25 * equilibrate, 9, 20, 12, 90, 10]})

    def reference(eta, **rates):
        means = [eta * pulse_mean(time, **rates, from_rest=equilibrate) for time in cells["time"]]
        return -stats.poisson.logpmf(cells["spots"], means).sum()

    start = {"k": 8, "a": 3, "theta": 0.5, "eta": 0.5}
    same_as(reference, PULSE, cells, start, 1e-5, observe="binomial(S, eta)", equilibrate=equilibrate)


def test_cells_that_start_from_the_steady_state_stay_in_it():
    same_as(
        lambda k: -stats.poisson.logpmf([3, 12], 10 * k).sum(),
        BIRTH_DEATH,
        {"S": [3, 12]},
        {"k": 1},
        time=0.5,
        equilibrate=True,
    )


def test_cells_at_time_0_that_need_a_steady_state_are_named():
    cells = exact.birth_death_cells([5, 5], 100, SEED).assign(time=np.repeat([0, 5], 100))
    with pytest.warns(SbmlsensWarning, match="left out.*equilibrate=True"):
        sbmlsens.fit(BIRTH_DEATH, cells, "k")


def test_a_stiff_gene_far_in_its_tail():
    """A gene that flips a million times faster than its product decays gives next to a Poisson law."""
    model = "=> G; 1e7*(1 - G); G => ; 1e7*G; => M; k*G; M => ; M; G = 0; M = 0; k = 10"
    counts = np.array([2, 3, 5, 30])
    same_as(
        lambda k: -stats.poisson.logpmf(counts, k / 2 * -math.expm1(-2)).sum(),
        model,
        {"M": counts},
        {"k": 10},
        1e-5,
        time=2,
    )


@pytest.mark.parametrize("equilibrate", [False, True])
def test_traces_with_noise_and_gaps(equilibrate):
    cells = exact.telegraph_traces([0.5, 1, 1.5, 2, 3.25], 12 if equilibrate else 100, SEED)
    cells = cells.assign(M=cells["M"] + np.random.default_rng(SEED).normal(0, 2, len(cells))).drop([3, 20, 21])
    counts = np.tile(np.arange(exact.LEVELS), 2)

    def reference(sigma, **rates):
        generator = exact.telegraph_generator(**exact.RATES | rates)
        start = linalg.expm(generator * 60 * equilibrate)[:, 0]
        table = cells.pivot(index="time", columns="cell", values="M")
        laws, total = start[:, None], 0.0
        for interval, seen in zip(np.diff(table.index, prepend=0), table.to_numpy(), strict=True):
            laws = (
                linalg.expm(generator * interval)
                @ laws
                * np.nan_to_num(stats.norm.pdf(seen, counts[:, None], sigma), nan=1)
            )
            total -= np.log(laws.sum(axis=0)).sum()
            laws = laws / laws.sum(axis=0)
        return total

    start = {"k_on": 0.7, "k_off": 1.0, "k_tx": 25, "sigma": 1.5}
    options = {"observe": "normal(M, sigma)", "track": "cell", "equilibrate": equilibrate}
    same_as(reference, exact.TELEGRAPH, cells, start, **options)


def test_traces_through_a_dose_with_two_genotypes_and_a_size_for_every_cell():
    """Between two looks, each molecule survives by chance, and a Poisson number is born."""
    model = "=> S; k*size; S => ; theta*S; S = 0; k = 4; size = 1; theta = 0.5; at (time >= 1.5): S = S + 5"
    random = np.random.default_rng(SEED)
    size, is_mutant = random.uniform(0.7, 1.4, 70), np.arange(70) % 2
    first, second = random.poisson(3, 70), random.poisson(9, 70)
    cells = pd.concat(
        pd.DataFrame({"id": range(70), "time": time, "S": counts, "size": size, "type": np.where(is_mutant, "b", "a")})
        for time, counts in ((1, first), (2, second))
    )

    def reference(theta, **rates):
        born = np.where(is_mutant, rates["k[b]"], rates["k[a]"]) * size * -math.expm1(-theta) / theta
        old, dosed = np.meshgrid(np.arange(30), np.arange(6), indexing="ij")
        ways = stats.binom.pmf(old[..., None], first, math.exp(-theta))
        ways = ways * stats.binom.pmf(dosed, 5, math.exp(-theta / 2))[..., None]
        later = (ways * stats.poisson.pmf(second - (old + dosed)[..., None], born)).sum(axis=(0, 1))
        return -(stats.poisson.logpmf(first, born) + np.log(later)).sum()

    same_as(reference, model, cells, {"k[a]": 4, "k[b]": 5, "theta": 0.5}, 1e-5, track="id", vary={"k": "type"})


@pytest.mark.quick
def test_fisher_with_noise():
    mean, gradient = exact.birth_death_mean(5)
    thinned = sbmlsens.fisher(BIRTH_DEATH, times=5, values={"eta": 0.4}, observe="binomial(S, eta)")
    slopes = np.append(0.4 * gradient, mean)
    assert thinned.matrix.to_numpy() == pytest.approx(np.outer(slopes, slopes) / (0.4 * mean), rel=1e-5)

    def density(y, k=1.0, s=0.7):
        return stats.norm.pdf(y[:, None], COUNTS, s) @ stats.poisson.pmf(COUNTS, k * mean)

    y = np.arange(-6, 30, 0.02)
    slopes = (
        np.array([density(y, k=1 + 1e-5) - density(y, k=1 - 1e-5), density(y, s=0.70001) - density(y, s=0.69999)])
        / 2e-5
    )
    blurred = sbmlsens.fisher(BIRTH_DEATH, "S", 5, ["k", "s"], {"s": 0.7}, observe={"S": "normal(S, s)"})
    assert blurred.matrix.to_numpy() == pytest.approx(0.02 * (slopes / density(y)) @ slopes.T, rel=2e-3)


@pytest.mark.parametrize(
    ("observe", "values", "message"),
    [
        ("binomial(S, eta)", {}, "'eta', which the model does not define.*values="),
        ("binomial(S)", {}, "wrong arguments"),
        ("2*poisson(S)", {}, "observe cannot take"),
        ("gamma(S, 2)", {}, "observe cannot take"),
        ("binomial(S, 2*eta)", {"eta": 0.7}, "has the chance 1.4"),
        ("binomial(S/2, 0.5)", {}, "draws from 0.5 molecules"),
        ("normal(S, s)", {"s": -1}, "standard deviation -1"),
        ("normal(var(S), 1)", {}, "holds a statistic"),
        (3, {}, "Give a formula"),
    ],
)
def test_a_mistake_in_observe(observe, values, message):
    with pytest.raises(SbmlsensError, match=message):
        sbmlsens.fit(BIRTH_DEATH, {"S": [1, 2, 3, 3]}, "k", values, observe=observe)
