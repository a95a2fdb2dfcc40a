"""Questions over ranges whose exact means are known. Their indices come from closed forms, or from SciPy on those."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats

import sbmlsens
from tests import build
from tests.support import SEED

PRECISION = 2e-4  # of the indices that SciPy finds


class Truth(NamedTuple):
    indices: np.ndarray  # (first or total, parameter)
    mean: float
    sd: float
    ends: np.ndarray
    chance: float


@dataclass
class Case:
    """`prediction` and `cell_variance` take the values of the `ranges`. If `indices` are given, they are exact."""

    model: tuple
    output: str
    time: float
    ranges: dict
    prediction: Callable
    cell_variance: Callable | None = None
    indices: np.ndarray | None = None
    extras: dict = field(default_factory=dict)

    @cached_property
    def loaded(self):
        return build.model(*self.model, **self.extras)

    def run(self, **options):
        return sbmlsens.global_sensitivity(self.loaded, self.output, self.time, self.ranges, **options)

    @cached_property
    def truth(self):
        laws = list(self.ranges.values())
        indices = self.indices
        if indices is None:
            found = stats.sobol_indices(func=lambda values: self.prediction(*values), n=2**17, dists=laws, rng=SEED)
            indices = np.array([found.first_order, found.total_order])
        points = stats.qmc.Sobol(len(laws), rng=SEED).random_base2(17).T
        values = [law.ppf(chances) for law, chances in zip(laws, points, strict=True)]
        y = self.prediction(*values)
        noise = np.mean(self.cell_variance(*values)) if self.cell_variance else math.nan
        return Truth(indices, y.mean(), y.std(), np.quantile(y, [0.025, 0.975]), noise / (noise + y.var()))


def about(value, factor=2.0):
    return stats.loguniform(value / factor, value * factor)


def product_indices(laws):
    """The closed form for a product of the parameters."""
    relative = np.array([law.var() / law.mean() ** 2 for law in laws])
    squares = np.prod(1 + relative)
    return np.array([relative, squares * relative / (1 + relative)]) / (squares - 1)


def births(scale, factors):
    ranges = {name: about(1.0, factor) for name, factor in zip("abc", factors, strict=True)}

    def mean(a, b, c):
        return scale * a * b * c

    model = [f"-> X; {scale}*a*b*c"], {"X": 0}, dict.fromkeys("abc", 1)
    return Case(model, "X", 1, ranges, mean, mean, product_indices(ranges.values()))


def ishigami(a, b, c):
    """The usual test function (Ishigami and Homma 1990), raised to be a rate. No product comes near it."""
    return 12 + np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


_ALONE = np.array([(1 + math.pi**4 / 50) ** 2 / 2, 49 / 8, 0])
_TOGETHER = 0.01 * math.pi**8 * (1 / 18 - 1 / 50)
ISHIGAMI_INDICES = np.array([_ALONE, _ALONE + _TOGETHER * np.array([1, 0, 1])]) / (_ALONE.sum() + _TOGETHER)

BIRTH_DEATH = ["-> X; k", "X -> ; d*X"], {"X": 0}, {"k": 10, "d": 1}
GENE = ["-> M; k", "M -> ; g*M", "-> P; b*M", "P -> ; d*P"], {"M": 0, "P": 0}, {"k": 3, "g": 2, "b": 6, "d": 0.3}
GENE_RANGES = {name: about(value) for name, value in GENE[2].items()}


def birth_death(k, d, time=1.0):
    return -k / d * np.expm1(-d * time)


def protein(k, g, b, d, time=3.0):
    return k * b / g * (birth_death(1, d, time) - (np.exp(-d * time) - np.exp(-g * time)) / (g - d))


def dosed(k, d, start, dose, when):
    """At time 2, after a dose that is rounded to whole molecules, as the start is."""
    return birth_death(k, d, 2) + np.floor(start + 0.5) * np.exp(-2 * d) + np.floor(dose + 0.5) * np.exp(d * (when - 2))


def many(count):
    """Sources of one species, whose strengths fall off."""
    values = {f"k{number}": 20 * 0.7**number for number in range(count)}
    laws = {name: about(value) for name, value in values.items()}
    shares = np.array([law.var() for law in laws.values()])
    model = [f"-> X; {name}" for name in values], {"X": 0}, values
    return Case(model, "X", 1, laws, lambda *k: sum(k), lambda *k: sum(k), np.array([shares, shares]) / shares.sum())


CASES = {
    "a product of three rates": births(50, (2, 3, 1.5)),
    "the same, lost in noise": births(1, (1.2, 1.3, 1.1)),
    "Ishigami's function as a rate": Case(
        (["-> X; 12 + sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)"], {"X": 0}, dict.fromkeys("abc", 0)),
        "X",
        1,
        {name: stats.uniform(-math.pi, 2 * math.pi) for name in "abc"},
        ishigami,
        ishigami,
        ISHIGAMI_INDICES,
    ),
    "a sum of 30 rates": many(30),
    "a gene's protein": Case(GENE, "P", 3, GENE_RANGES, protein),
    "its Fano factor at the steady state": Case(
        GENE, "fano(P)", math.inf, GENE_RANGES, lambda k, g, b, d: 1 + b / (g + d)
    ),
    "the chance of a high count": Case(
        BIRTH_DEATH,
        "X > 12",
        1,
        {"k": about(10), "d": about(1)},
        lambda k, d: stats.poisson.sf(12, birth_death(k, d)),
        lambda k, d: stats.poisson.sf(12, birth_death(k, d)) * stats.poisson.cdf(12, birth_death(k, d)),
    ),
    "a steady state, within factors of 10": Case(
        BIRTH_DEATH,
        "X",
        math.inf,
        {"k": about(10), "d": about(1, 10)},
        lambda k, d: k / d,
        lambda k, d: k / d,
        product_indices([about(10), about(1, 10)]),
    ),
    "a dose, its time and an initial count": Case(
        (BIRTH_DEATH[0], {"X": 20}, BIRTH_DEATH[2] | {"dose": 10, "when": 1}),
        "X",
        2,
        {
            "k": about(10),
            "d": about(0.5),
            "init(X)": stats.uniform(0, 40),
            "dose": stats.lognorm(0.4, scale=10),
            "when": stats.uniform(0.2, 1.6),
        },
        dosed,
        extras={"events": [{"when": "time >= when", "set": {"X": "X + dose"}}]},
    ),
}
TO_LEAP = ("a gene's protein", "the chance of a high count", "a dose, its time and an initial count")
