"""Laws known without the package, and cells drawn from them."""

import numpy as np
import pandas as pd
from scipy import linalg, stats

from tests.support import MODELS

TELEGRAPH = str(MODELS / "telegraph.xml")
RATES = {"k_on": 0.6, "k_off": 1.2, "k_tx": 30.0, "gamma": 1.0}
LEVELS = 90


def birth_death_mean(time, k=1.0, theta=0.1):
    """Return the Poisson law's mean, and its gradient."""
    filled = -np.expm1(-theta * time) / theta
    lost = 0.0 if time == np.inf else time * np.exp(-theta * time)
    return k * filled, np.array([filled, k * (lost - filled) / theta])


def birth_death_law(time, levels, **values):
    """Return the probabilities, and their derivatives (parameter, level)."""
    mean, gradient = birth_death_mean(time, **values)
    chances = stats.poisson.pmf(levels, mean)
    return chances, np.outer(gradient, stats.poisson.pmf(levels - 1, mean) - chances)


def telegraph_generator(k_on, k_off, k_tx, gamma):
    counts = np.arange(LEVELS)
    decay, birth = np.diag(gamma * counts[1:], 1), np.diag(np.full(LEVELS - 1, k_tx), -1)
    moves = np.block([[decay, k_off * np.eye(LEVELS)], [k_on * np.eye(LEVELS), decay + birth]])
    return moves - np.diag(moves.sum(axis=0))


def _telegraph(time, **rates):
    return linalg.expm(telegraph_generator(**rates) * time)[:, 0].reshape(2, LEVELS)


def telegraph_traces(times, cells, seed, **values):
    """Return the table of so many cells, each seen at all the `times`."""
    random, generator = np.random.default_rng(seed), telegraph_generator(**RATES | values)
    states, tables = np.zeros(cells, dtype=int), []
    for time, interval in zip(times, np.diff(times, prepend=0), strict=True):
        cumulative = linalg.expm(generator * interval).cumsum(axis=0)
        states = (cumulative[:, states] < random.random(cells)).sum(axis=0)
        tables.append(pd.DataFrame({"cell": np.arange(cells), "time": time, "M": states % LEVELS}))
    return pd.concat(tables, ignore_index=True)


def telegraph_law(time, joint=False, **values):
    """Return the law of M, or of (G_on, M), and its derivatives by a complex step."""
    rates = RATES | values
    laws = [_telegraph(time, **rates | {name: rates[name] + 1e-20j}) for name in RATES]
    laws = np.array([law.ravel() if joint else law.sum(axis=0) for law in laws])
    return laws[0].real.clip(min=0), laws.imag / 1e-20


def information(chances, slopes):
    possible = chances > 1e-14
    return (slopes[:, possible] / chances[possible]) @ slopes[:, possible].T


def telegraph_cells(times, cells, seed, **values):
    random = np.random.default_rng(seed)
    drawn = [random.choice(2 * LEVELS, cells, p=telegraph_law(time, joint=True, **values)[0]) for time in times]
    gene, mrna = np.divmod(np.concatenate(drawn), LEVELS)
    return pd.DataFrame({"time": np.repeat(times, cells), "G_on": gene, "M": mrna})


def birth_death_cells(times, cells, seed, **values):
    means = np.repeat([birth_death_mean(time, **values)[0] for time in times], cells)
    return pd.DataFrame({"time": np.repeat(times, cells), "S": np.random.default_rng(seed).poisson(means)})


def birth_death_summaries(times, stderr, **values):
    means = [birth_death_mean(time, **values)[0] for time in times]
    return pd.DataFrame({"output": "S", "time": times, "value": means, "stderr": stderr})
