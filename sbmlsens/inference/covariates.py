"""Parameters that differ from cell to cell, such as a cell's size. The model is run at a few values of each."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from sbmlsens.errors import SbmlsensError, listing
from sbmlsens.model.data import Experiment

_ORDER = 4  # nodes that each cell's log-likelihood is interpolated from
_FIRST_SPACING = 0.35  # between nodes, in the logarithm
_FIRST_SPANS = 6  # between the least value and the greatest, where they are not all above 0
_MOST_NODES = 1000  # of all covariates together
_FEWEST_IN_A_BIN = 40  # cells at each time, so that most bins have a variance


def interpolated(experiment: Experiment, fineness: int) -> Iterator[Experiment]:
    """Yield an experiment for each node of a grid, in which each cell nearby counts with its share.

    The shares are the weights of cubic interpolation, so a cell's log-likelihoods add up to that at its own values.
    Each step of `fineness` halves the grid's spacing.
    """
    if not experiment.covariates:
        yield experiment
        return
    grids = {id_: _grid(values, fineness) for id_, values in experiment.covariates.items()}
    if math.prod(map(len, grids.values())) > _MOST_NODES:
        raise SbmlsensError(
            f"The parameters {listing(grids)} differ from cell to cell, and need over {_MOST_NODES:,} runs. "
            "Round their columns, or leave one out."
        )
    for nodes in product(*grids.values()):
        values, shares = zip(*nodes, strict=True)
        share = np.prod(shares, axis=0)
        if (rows := np.flatnonzero(share)).size:
            yield replace(experiment.at(rows, dict(zip(grids, values, strict=True))), shares=share[rows])


def _grid(values: np.ndarray, fineness: int) -> list[tuple[float, np.ndarray]]:
    """Return each node's value, and each cell's share in it."""
    is_logarithmic = values.min() > 0
    scaled = np.log(values) if is_logarithmic else values
    first_spans = math.ceil(np.ptp(scaled) / _FIRST_SPACING) if is_logarithmic else _FIRST_SPANS
    spans = max(first_spans, _ORDER - 1) * 2**fineness
    if len(distinct := np.unique(values)) <= spans + 1:
        return [(value, 1.0 * (values == value)) for value in distinct.tolist()]
    positions = (scaled - scaled.min()) / np.ptp(scaled) * spans
    first = (np.floor(positions).astype(int) - (_ORDER // 2 - 1)).clip(0, spans + 1 - _ORDER)
    shares = np.zeros((spans + 1, len(values)))
    for node in range(_ORDER):
        factors = [(positions - first - other) / (node - other) for other in range(_ORDER) if other != node]
        shares[first + node, np.arange(len(values))] = np.prod(factors, axis=0)
    nodes = np.linspace(scaled.min(), scaled.max(), spans + 1)
    return list(zip((np.exp(nodes) if is_logarithmic else nodes).tolist(), shares, strict=True))


def binned(experiment: Experiment, most: int) -> Iterator[Experiment]:
    """Yield an experiment for each of at `most` so many bins of like cells, at the bin's mean values."""
    if not experiment.covariates:
        yield experiment
        return
    covariates = pd.DataFrame(experiment.covariates)
    bins = min(most, len(covariates) / len(experiment.times) / _FEWEST_IN_A_BIN)
    each = max(int(bins ** (1 / covariates.shape[1])), 1)
    numbers = ((covariates.rank(method="first") - 1) * each // len(covariates)).astype(int)
    for rows in numbers.groupby(list(numbers)).indices.values():
        means = covariates.iloc[rows].mean()
        yield replace(experiment.at(rows, means.to_dict()), offsets=(covariates.iloc[rows] - means).to_numpy())
