"""The kinds of noise in a measurement.

`values` are by cell, and `arguments` are (argument, level), where a level is a class of states with the same arguments.
Densities are (cell, level).
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from sbmlsens.errors import SbmlsensError
from sbmlsens.model.data import EXACT, Observation

_SAME_VALUE = 1e-5  # relative, for a fraction: a file holds about six digits
# An argument is kept so far from the end of its range, where a density is 0 and its derivative is not.
_NEARLY_0 = 1e-100
_NEARLY_1 = 1 - 1e-12
_LEAST_DEVIATION = 1e-9  # stands for none at all
_HERMITE_NODES = 15  # for each level: they resolve noise that is a third of the step between levels to about 1%
_REACH_IN_DEVIATIONS = 8  # of the counts that noise can give
_MOST_COUNTS = 2000  # of those that are visited: beyond it, every second or third stands for its neighbours


class Noise:
    """No noise: the value is the one argument. `mean` and `variance` are formulas of the arguments."""

    arguments = 1
    mean = "{0}"
    variance = ""
    is_whole = False
    is_continuous = False
    fixed: tuple[int, ...] = (0,)  # the arguments that have no derivative
    chance: int | None = None  # the argument that lies between 0 and 1

    def log_density(self, values: np.ndarray, arguments: np.ndarray) -> np.ndarray:
        return np.where(is_same(values[:, None], arguments[0]), 0.0, -np.inf)

    def slope(self, by: int, values: np.ndarray, arguments: np.ndarray) -> np.ndarray:
        """Return the log density's derivative by one argument."""
        raise NotImplementedError

    def log_width(self, values: np.ndarray, arguments: np.ndarray) -> np.ndarray | float:
        """Return the width that turns a density into about a probability."""
        return 0.0

    def nodes(self, arguments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return values and weights, both (node, level), for a sum over what each level may show."""
        return arguments[:1], np.ones((1, arguments.shape[1]))

    def draw(self, random: np.random.Generator, arguments: np.ndarray) -> np.ndarray:
        return np.asarray(arguments[0])

    def can_give(self, values: np.ndarray) -> np.ndarray:
        return np.ones(len(values), dtype=bool)

    def flaw(self, arguments: np.ndarray) -> str | None:
        """Say what is wrong with some arguments."""
        return None


def is_same(measured: np.ndarray, possible: np.ndarray) -> np.ndarray:
    scale = np.where(possible % 1 == 0, 1.0, np.abs(possible))
    return np.asarray(np.abs(measured - possible) <= _SAME_VALUE * scale)


class _OfCounts(Noise):
    is_whole = True

    def can_give(self, values: np.ndarray) -> np.ndarray:
        return np.asarray((values >= 0) & (values % 1 == 0))

    def nodes(self, arguments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means = self._means(arguments)
        reach = _REACH_IN_DEVIATIONS * (np.sqrt(means) + 1)
        lowest, highest = max(math.floor((means - reach).min()), 0), math.ceil((means + reach).max())
        stride = (highest - lowest) // _MOST_COUNTS + 1
        counts = np.arange(lowest, highest + 1.0, stride)
        weights = stride * np.exp(self.log_density(counts, arguments))
        return np.broadcast_to(counts[:, None], weights.shape), weights

    def _means(self, arguments: np.ndarray) -> np.ndarray:
        raise NotImplementedError


class Poisson(_OfCounts):
    variance = "{0}"
    fixed = ()

    def log_density(self, values: np.ndarray, arguments: np.ndarray) -> np.ndarray:
        mean = arguments[0].clip(min=_NEARLY_0)
        return np.asarray(np.outer(values, np.log(mean)) - mean - special.gammaln(values + 1)[:, None])

    def slope(self, by: int, values: np.ndarray, arguments: np.ndarray) -> np.ndarray:
        return np.asarray(values[:, None] / arguments[0].clip(min=_NEARLY_0) - 1)

    def draw(self, random: np.random.Generator, arguments: np.ndarray) -> np.ndarray:
        return np.asarray(random.poisson(arguments[0].clip(min=0)), dtype=float)

    def flaw(self, arguments: np.ndarray) -> str | None:
        return f"has the mean {arguments[0].min():g}. Keep it from 0 up" if arguments[0].min() < 0 else None

    def _means(self, arguments: np.ndarray) -> np.ndarray:
        return np.asarray(arguments[0])


class Binomial(_OfCounts):
    """Each of so many molecules is seen with some chance."""

    arguments = 2
    mean = "({0})*({1})"
    variance = "({0})*({1})*(1 - ({1}))"
    chance = 1

    def log_density(self, values: np.ndarray, arguments: np.ndarray) -> np.ndarray:
        molecules, chance = np.round(arguments[0]), arguments[1].clip(_NEARLY_0, _NEARLY_1)
        seen = values[:, None]
        missed = molecules - seen
        ways = special.gammaln(molecules + 1) - special.gammaln(seen + 1) - special.gammaln(missed.clip(min=0) + 1)
        return np.where(missed >= 0, ways + seen * np.log(chance) + missed * np.log1p(-chance), -np.inf)

    def slope(self, by: int, values: np.ndarray, arguments: np.ndarray) -> np.ndarray:
        seen, chance = values[:, None], arguments[1].clip(_NEARLY_0, _NEARLY_1)
        return np.asarray(seen / chance - (np.round(arguments[0]) - seen) / (1 - chance))

    def draw(self, random: np.random.Generator, arguments: np.ndarray) -> np.ndarray:
        molecules = np.round(arguments[0]).clip(min=0).astype(np.int64)
        return np.asarray(random.binomial(molecules, arguments[1].clip(0, 1)), dtype=float)

    def flaw(self, arguments: np.ndarray) -> str | None:
        molecules, chance = arguments[0, :], arguments[1, :]
        if (odd := ~is_same(molecules, np.round(molecules)) | (molecules < 0)).any():
            return (
                f"draws from {molecules[odd][0]:g} molecules. Give a whole count, such as count(X) for a concentration"
            )
        if (odd := (chance < 0) | (chance > 1)).any():
            return f"has the chance {chance[odd][0]:g}. Give values and bounds that keep it between 0 and 1"
        return None

    def _means(self, arguments: np.ndarray) -> np.ndarray:
        return np.asarray(arguments[0] * arguments[1])


class WithBackground(Binomial):
    """The molecules that are seen, and a Poisson number of spots that are none."""

    arguments = 3
    mean = "({0})*({1}) + ({2})"
    variance = "({0})*({1})*(1 - ({1})) + ({2})"

    def log_density(self, values: np.ndarray, arguments: np.ndarray) -> np.ndarray:
        return np.asarray(np.log(self._convolved(None, values, arguments)))

    def slope(self, by: int, values: np.ndarray, arguments: np.ndarray) -> np.ndarray:
        return np.asarray(self._convolved(by, values, arguments) / self._convolved(None, values, arguments))

    def _convolved(self, by: int | None, values: np.ndarray, arguments: np.ndarray) -> np.ndarray:
        """Return the density, or its derivative by an argument."""
        seen = np.arange(min(values.max(), arguments[0].max()) + 1)
        of_seen = np.exp(super().log_density(seen, arguments))
        if by == 1:
            of_seen *= super().slope(by, seen, arguments)
        spots = (values[:, None] - seen).ravel()
        densities = np.empty((len(values), arguments.shape[1]))
        for background in np.unique(arguments[2]):
            mean = np.array([[background]])
            of_spots = np.exp(Poisson().log_density(spots.clip(min=0), mean)) * (spots >= 0)[:, None]
            if by == 2:
                of_spots *= Poisson().slope(0, spots, mean)
            levels = arguments[2] == background
            densities[:, levels] = of_spots.reshape(len(values), -1) @ of_seen[:, levels]
        return densities

    def draw(self, random: np.random.Generator, arguments: np.ndarray) -> np.ndarray:
        return np.asarray(super().draw(random, arguments) + Poisson().draw(random, arguments[2:]))

    def flaw(self, arguments: np.ndarray) -> str | None:
        return super().flaw(arguments) or Poisson().flaw(arguments[2:])

    def _means(self, arguments: np.ndarray) -> np.ndarray:
        return np.asarray(super()._means(arguments) + arguments[2])


class Normal(Noise):
    is_continuous = True
    arguments = 2
    variance = "({1})^2"
    fixed = ()

    def log_density(self, values: np.ndarray, arguments: np.ndarray) -> np.ndarray:
        errors, deviation = _standardised(values, arguments)
        return np.asarray(-(errors**2) / 2 - np.log(math.sqrt(2 * math.pi) * deviation))

    def slope(self, by: int, values: np.ndarray, arguments: np.ndarray) -> np.ndarray:
        errors, deviation = _standardised(values, arguments)
        return np.asarray((errors if by == 0 else errors**2 - 1) / deviation)

    def log_width(self, values: np.ndarray, arguments: np.ndarray) -> np.ndarray | float:
        return float(np.log(max(np.median(arguments[1]), _LEAST_DEVIATION)))

    def nodes(self, arguments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        errors, weights = special.roots_hermitenorm(_HERMITE_NODES)
        values = self._shown(errors[:, None], arguments)
        return values, np.broadcast_to((weights / weights.sum())[:, None], values.shape)

    def draw(self, random: np.random.Generator, arguments: np.ndarray) -> np.ndarray:
        return self._shown(random.standard_normal(arguments.shape[1:]), arguments)

    def _shown(self, errors: np.ndarray, arguments: np.ndarray) -> np.ndarray:
        return np.asarray(arguments[0] + errors * arguments[1])

    def flaw(self, arguments: np.ndarray) -> str | None:
        if arguments[1].min() < 0 or arguments[1].max() == 0:
            return f"has the standard deviation {arguments[1].min():g}. Keep it above 0"
        return None


def _standardised(values: np.ndarray, arguments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    deviation = arguments[1].clip(min=_LEAST_DEVIATION)
    return (values[:, None] - arguments[0]) / deviation, deviation


class Lognormal(Normal):
    """The arguments are the median, and the standard deviation of the logarithm."""

    mean = "({0})*exp(({1})^2/2)"
    variance = "({0})^2*exp(({1})^2)*(exp(({1})^2) - 1)"

    def log_density(self, values: np.ndarray, arguments: np.ndarray) -> np.ndarray:
        return np.asarray(super().log_density(np.log(values), _logarithmic(arguments)) - np.log(values)[:, None])

    def slope(self, by: int, values: np.ndarray, arguments: np.ndarray) -> np.ndarray:
        slope = super().slope(by, np.log(values), _logarithmic(arguments))
        return np.asarray(slope / arguments[0].clip(min=_NEARLY_0)) if by == 0 else slope

    def log_width(self, values: np.ndarray, arguments: np.ndarray) -> np.ndarray | float:
        return np.asarray(np.log(values) + super().log_width(values, arguments))

    def _shown(self, errors: np.ndarray, arguments: np.ndarray) -> np.ndarray:
        return np.asarray(arguments[0] * np.exp(errors * arguments[1]))

    def can_give(self, values: np.ndarray) -> np.ndarray:
        return values > 0

    def flaw(self, arguments: np.ndarray) -> str | None:
        if arguments[0].min() < 0:
            return f"takes the logarithm of {arguments[0].min():g}. Keep that above 0"
        return super().flaw(arguments)


def _logarithmic(arguments: np.ndarray) -> np.ndarray:
    return np.array([np.log(arguments[0].clip(min=_NEARLY_0)), arguments[1]])


NOISES = {
    EXACT: Noise(),
    "poisson": Poisson(),
    "binomial": Binomial(),
    "binomial + poisson": WithBackground(),
    "normal": Normal(),
    "lognormal": Lognormal(),
}


class Detector(NamedTuple):
    """One thing that is measured: its `label`, its `noise`, and the `rows` of the outputs that are its arguments."""

    label: str
    noise: Noise
    rows: list[int]

    @property
    def is_exact(self) -> bool:
        return self.noise is NOISES[EXACT]

    def check(self, outputs: np.ndarray) -> None:
        if flaw := self.noise.flaw(outputs[self.rows]):
            raise SbmlsensError(f"In observe, the noise of '{self.label}' {flaw}.")


def detectors_of(observations: Mapping[str, Observation]) -> tuple[dict[str, str], list[Detector]]:
    """Return the outputs that some observations need, by label, and how each is measured from those."""
    formulas = list(dict.fromkeys(formula for observed in observations.values() for formula in observed.formulas))
    detectors = [
        Detector(label, NOISES[observed.noise], [formulas.index(formula) for formula in observed.formulas])
        for label, observed in observations.items()
    ]
    return {formula: formula for formula in formulas}, detectors


def measured(detectors: Sequence[Detector], outputs: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return what cells with these `outputs` (output, ...) show, as (detector, ...)."""
    return np.array([detector.noise.draw(random, outputs[detector.rows]) for detector in detectors])
