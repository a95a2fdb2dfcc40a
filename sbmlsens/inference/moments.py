"""The means, variances and covariances of measured cells, and how their errors go together."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse

from sbmlsens.inference.criteria import Approach, Correlated, Tracked
from sbmlsens.inference.noise import NOISES
from sbmlsens.model.data import USUAL_NOISE, Experiment, Observation

_MOST_FOR_COVARIANCES = 8  # outputs; with more, their pairs would cost more than all else
_FEWEST_FOR_VARIANCES = 20  # cells at a time; the variance of fewer is too skewed to be weighed as normal
# This share of the data's own variance is added, so that what the model holds fixed still has a finite weight.
_SHARE_OF_DATA = 0.01
# Far from the optimum, the errors of variances count so many times larger, since their sampled slopes are far noisier.
_WIDER_FOR_VARIANCES = 5.0
_ROUNDING = 1e-10  # a smaller eigenvalue of a correlation matrix is 0

Moment = tuple[int, ...]  # the output of a mean, or the two of a covariance


class Moments:
    """The moments of an experiment's cells at each time. A cell counts for those whose outputs it has."""

    def __init__(self, experiment: Experiment, tracks: int) -> None:
        self.experiment = experiment
        self._tracks = tracks
        self._rows = experiment.rows_by_time()
        all_cells = experiment.cells
        self._cells = [_at_the_same_covariates(all_cells[:, rows], experiment.offsets, rows) for rows in self._rows]
        self._kept = [_measured(cells) for cells in self._cells]
        self._formulas: dict[str, str] = {}
        labels, observations = list(experiment.observations), list(experiment.observations.values())
        rows = []
        for time, cells, kept in zip(experiment.times, self._cells, self._kept, strict=True):
            for moment, terms in zip(kept, _terms(cells, kept), strict=True):
                label = _written(moment, labels)
                count = np.isfinite(terms).sum()
                self._formulas[label] = _with_noise(moment, observations)
                value = np.nansum(terms) / (count - len(moment) + 1)  # a covariance's mean takes one cell
                rows.append({"output": label, "time": time, "value": value, "stderr": np.nanstd(terms) / count**0.5})
        self._table = pd.DataFrame(rows).assign(**USUAL_NOISE)

    def approach(self) -> Approach:
        is_second = [len(moment) == 2 for kept in self._kept for moment in kept]
        stderr = self._table["stderr"] * np.where(is_second, _WIDER_FOR_VARIANCES, 1.0)
        return Approach(self._formulas, self._table.assign(stderr=stderr))

    def weighted(self, simulated: np.ndarray | None = None) -> Correlated:
        """Weigh by the covariance in `simulated` measurements (time, output, cell), or else by that in the data.

        The data's own gives low moments more weight, which biases a fit by about one over the cells at a time.
        """
        blocks = []
        for i, (cells, kept) in enumerate(zip(self._cells, self._kept, strict=True)):
            terms = _terms(cells, kept)
            present = np.isfinite(terms) / np.isfinite(terms).sum(axis=1, keepdims=True)
            overlap = np.einsum("an,bn->ab", present, present)  # the cells in both, over those in each
            in_data = _covariance(terms)
            covariance = in_data if simulated is None else _covariance(_terms(simulated[i], kept))
            blocks.append(_whitening((covariance + _SHARE_OF_DATA * np.diag(np.diag(in_data))) * overlap))
        return Correlated(self._formulas, self._table, sparse.csr_array(sparse.block_diag(blocks)), self._tracked())

    def _tracked(self) -> Tracked | None:
        tracks = self.experiment.tracks
        if tracks is None:
            return None
        sums, shares = [], []
        for rows, cells, kept in zip(self._rows, self._cells, self._kept, strict=True):
            members = sparse.csr_array(
                (np.ones(len(rows)), (tracks[rows], np.arange(len(rows)))), (self._tracks, len(rows))
            )
            terms = _terms(cells, kept).T
            weights = np.isfinite(terms) / np.isfinite(terms).sum(axis=0)
            sums.append(members @ sparse.csr_array(weights * np.nan_to_num(terms)))
            shares.append(members @ sparse.csr_array(weights))
        return Tracked(sparse.hstack(sums, format="csr"), sparse.hstack(shares, format="csr"))


def _at_the_same_covariates(cells: np.ndarray, offsets: np.ndarray | None, rows: np.ndarray) -> np.ndarray:
    """Take out of some `cells` (output, cell) what a regression says that their covariates' `offsets` add."""
    if offsets is None:
        return cells
    adjusted = cells.copy()
    for values in adjusted:
        present = np.isfinite(values)
        if present.sum() >= _FEWEST_FOR_VARIANCES:
            own = offsets[rows[present]]
            values[present] -= own @ np.linalg.lstsq(own - own.mean(axis=0), values[present], rcond=None)[0]
    return adjusted


def _measured(cells: np.ndarray) -> list[Moment]:
    """Return the moments for which some `cells` (output, cell) have enough values."""
    outputs = range(len(cells))
    present = np.isfinite(cells)
    pairs = [(o, o) for o in outputs]
    if len(cells) <= _MOST_FOR_COVARIANCES:
        pairs += combinations(outputs, 2)
    means: list[Moment] = [(o,) for o in outputs if present[o].any()]
    return means + [(a, b) for a, b in pairs if (present[a] & present[b]).sum() >= _FEWEST_FOR_VARIANCES]


def _terms(cells: np.ndarray, moments: Sequence[Moment]) -> np.ndarray:
    """Return what each cell adds to each moment, or NaN."""
    terms = []
    for moment in moments:
        values = cells[list(moment)]
        if len(moment) == 2:
            values = values - values[:, np.isfinite(values).all(axis=0)].mean(axis=1, keepdims=True)
        terms.append(values.prod(axis=0))
    return np.array(terms)


def _covariance(terms: np.ndarray) -> np.ndarray:
    centred = np.nan_to_num(terms - np.nanmean(terms, axis=1, keepdims=True))
    present = np.isfinite(terms).astype(float)
    return np.einsum("an,bn->ab", centred, centred) / np.einsum("an,bn->ab", present, present).clip(min=1)


def _whitening(covariance: np.ndarray) -> np.ndarray:
    """Return W with W C Wᵀ = I, leaving out what has no variance."""
    sizes = np.sqrt(np.diag(covariance))
    inverse = np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    variances, axes = np.linalg.eigh(covariance * np.outer(inverse, inverse))
    kept = variances > _ROUNDING
    return (axes[:, kept] / np.sqrt(variances[kept])).T * inverse


def _with_noise(moment: Moment, observations: Sequence[Observation]) -> str:
    """Return the formula for a moment of the measurements. Noise adds its own variance, and no covariance."""
    formula = _written(moment, [NOISES[observed.noise].mean.format(*observed.formulas) for observed in observations])
    first = observations[moment[0]]
    if moment != (moment[0],) * 2 or first.is_exact:
        return formula
    return f"{formula} + mean({NOISES[first.noise].variance.format(*first.formulas)})"


def _written(moment: Moment, outputs: Sequence[str]) -> str:
    arguments = ", ".join(outputs[o] for o in dict.fromkeys(moment))
    if len(moment) == 1:
        return arguments
    return f"var({arguments})" if moment[0] == moment[1] else f"cov({arguments})"
