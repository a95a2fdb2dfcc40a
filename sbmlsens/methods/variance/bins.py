"""Bins of time. Paths stop at their edges, and a guide's weights are constant within each."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

_FIRINGS_PER_STOP = 100  # a stop costs about as much as so many firings
_FIRINGS_PER_TARGET = 10  # and so many more for each target that it weighs
_FEWEST_BINS = 8  # of even width, however few the firings are
_USUAL_BINS = 64  # of even width, whatever they cost, if there are firings to fill them
_MOST_BINS = 128  # of even width, if they are cheap
_FIRINGS_PER_EVEN_BIN = 2  # enough to fill one
_FEWEST_NARROW_BINS = 16  # narrower bins come before the output times, which share at least so many
_FIRINGS_PER_NARROW_BIN = 12  # a bin with fewer has no noise to take away
_LEAST_GROWTH = 0.08  # a narrow bin's width is at least this share of its distance from the output time
_MOST_GROWTH = 1  # and at most this share
_FINER = 2  # fine bins may be so many times as many
_BUSY_SHARE = 0.5  # of the bins' number: how many more may go where the firings or the noise are
_GRADED_SPAN = 4  # in even bins: about how far before an output time the narrow ones reach


def bin_edges(times: np.ndarray, firings: float, targets: int, fine: bool = False) -> np.ndarray:
    """Return even bins that narrow toward each output time, where weights change fastest.

    `firings` is the mean for one path. Ask for `fine` bins if the guide is so good that their width limits it.
    """
    horizon = times[-1]
    fineness = _FINER if fine else 1
    affordable = min(firings / (_FIRINGS_PER_STOP + _FIRINGS_PER_TARGET * targets), _MOST_BINS * fineness)
    even_bins = max(np.clip(firings / _FIRINGS_PER_EVEN_BIN, _FEWEST_BINS, _USUAL_BINS), affordable)
    widest = horizon / even_bins

    narrow_bins = max(affordable, _FEWEST_NARROW_BINS) / len(times)  # for each output time
    narrowest = max(_FIRINGS_PER_NARROW_BIN * horizon / firings, widest / 2**narrow_bins)
    narrowest = min(narrowest, widest)
    growth = np.log(_GRADED_SPAN * widest / narrowest) / narrow_bins if narrowest else _MOST_GROWTH
    growth = np.clip(growth, _LEAST_GROWTH / fineness, _MOST_GROWTH)

    edges = [0.0, *times]
    for start, end in pairwise([0.0, *times]):
        distance = narrowest  # of the next edge from `end`
        while distance > 0:
            width = np.clip(growth * distance, narrowest, widest)
            if distance + width / 2 >= end - start:  # what is left joins the last bin
                break
            edges.append(end - distance)
            distance += width
    return np.unique(edges)


def thinned(edges: np.ndarray, times: np.ndarray, most: int) -> np.ndarray:
    """Return about the `most` edges, with 0 and the output `times` among them."""
    every = math.ceil((len(edges) - len(times)) / max(most, _FEWEST_BINS))
    return np.union1d(edges[:: -max(every, 1)], [0.0, *times])


def split_busy(edges: np.ndarray, known_edges: np.ndarray, firings: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Split the bins in which much happens, as it often does just after time 0.

    `firings` and a measure of `noise` are given for each bin between `known_edges`.
    """

    def within_bins(known: np.ndarray) -> np.ndarray:
        return np.diff(np.interp(edges, known_edges, np.cumsum([0.0, *known])))

    firings, noise = within_bins(firings), within_bins(noise)
    share = np.maximum(firings / (firings.sum() or 1.0), noise / (noise.sum() or 1.0))
    pieces = np.minimum(share * len(share) * _BUSY_SHARE, firings / _FIRINGS_PER_NARROW_BIN).astype(int).clip(min=1)
    inner = (np.linspace(*ends, count, endpoint=False) for ends, count in zip(pairwise(edges), pieces, strict=True))
    return np.unique(np.concatenate([edges, *inner]))


def walk(edges: np.ndarray, times: np.ndarray) -> Iterator[tuple[int, int | None]]:
    """Yield each bin, with the index of the output time that ends it if there is one. Bin -1 ends at time 0."""
    ends = {edge - 1: i for i, edge in enumerate(np.searchsorted(edges, times).tolist())}
    for b in range(-1 if -1 in ends else 0, len(edges) - 1):
        yield b, ends.get(b)
