"""The master equation's solution at an infinite time, by implicit steps far longer than any mode lasts.

Such steps treat one stationary law, several absorbing states and a passage time alike. Their length is chosen on
vectors that hold every mode, so a slow one cannot hide behind a solution that hardly moves.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sbmlsens.engines.streams import sample_streams, uniform
from sbmlsens.engines.watch import Watch
from sbmlsens.errors import SbmlsensError
from sbmlsens.methods.fsp.exponential import resolvent

_STEPS, _DECAY = 16, 1e-12  # so many steps must leave no more than this of any mode
_LAST_STEPS = 4  # more, to see whether an output still changes
# A step's length, in firings at the fastest rate. Rounding leaks about 1e-16 of the probability for each, so
# a long step is refined by sums that lose none, and the longest is still within what that can mend.
_FIRST_LENGTH, _REFINED_FROM, _LONGEST = 1e4, 1e6, 1e14
_LEAST_LONGER, _MOST_LONGER, _REFINEMENTS = 4, 1000, 3
_LEAKED = 1e-6  # of the probability, by rounding
# Work, from timings: for each state in one block's step, and for each in a factorisation, by the band's width.
_PER_STATE, _PER_BAND = 60, 25

_TOO_SLOW = (
    "The model settles too slowly for the master equation to resolve: some state lasts over "
    f"{_LONGEST:.0e} times as long as the briefest. Give a finite time."
)


def limit_work(states: float, band: float, blocks: int) -> float:
    """Return about the work of a limit, where the states lie in layers of so many as `band`."""
    return states * (_PER_BAND * band + _PER_STATE * (_STEPS + _LAST_STEPS) * (blocks + 2))


class Limit:
    """Remembers the step that served one box for the next."""

    def __init__(self, watch: Watch) -> None:
        self._watch, self._length = watch, _FIRST_LENGTH

    def step(self, generator: sparse.csr_array) -> float:
        """Return a step that damps every mode of a `generator` that loses no mass."""
        fastest = -generator.diagonal().min() or 1.0
        classes, is_closed = _classes(generator)
        while self._length <= _LONGEST:
            solve = resolvent(generator, (1, len(classes)), self._length / fastest)
            left, last = _decay(solve, classes, is_closed)
            self._watch.work += limit_work(len(classes), np.sqrt(len(classes)), 0)
            self._watch.check()
            if left <= _DECAY:
                return self._length / fastest
            # A mode of rate r keeps 1/(1 + r h) in a step of length h.
            wanted = 2 * (_DECAY ** (-1 / _STEPS) - 1) * last / max(1 - last, 1 / _MOST_LONGER**2)
            self._length *= float(np.clip(wanted, _LEAST_LONGER, _MOST_LONGER))
        raise SbmlsensError(_TOO_SLOW)

    def approach(
        self,
        system: sparse.csr_array,
        conserving: Callable[[np.ndarray], np.ndarray],
        mass: np.ndarray,
        step: float,
        states: int,
    ) -> Iterator[np.ndarray]:
        """Yield `mass` (block, state or sink) once it should have arrived, and again some steps later.

        `conserving` multiplies by the `system` and loses no mass to rounding.
        """
        is_long = self._length > _REFINED_FROM
        solve, vector = resolvent(system, mass.shape, step), mass.ravel()
        for count in (_STEPS + _LAST_STEPS, _LAST_STEPS):
            for _ in range(count):
                self._watch.work += _PER_STATE * mass.size
                self._watch.check()
                before, vector = vector, solve(vector)
                for _ in range(_REFINEMENTS * is_long):
                    vector += solve(before - vector + step * conserving(vector))
            if not abs(vector[:states].sum() - mass[0, :states].sum()) < _LEAKED:
                raise SbmlsensError(_TOO_SLOW)
            yield vector.reshape(mass.shape)


def _classes(generator: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return each state's communicating class, and whether that is closed."""
    to, source = generator.nonzero()
    graph = sparse.csr_array((np.ones(len(to)), (to, source)), shape=generator.shape)
    classes = csgraph.connected_components(graph, connection="strong")[1]
    return classes, ~np.isin(classes, classes[source[classes[to] != classes[source]]])


def _decay(
    solve: Callable[[np.ndarray], np.ndarray], classes: np.ndarray, is_closed: np.ndarray
) -> tuple[float, float]:
    """Return the share that the steps leave of the slowest mode, and the share that the last step kept."""

    def balanced(vector: np.ndarray) -> np.ndarray:
        """What has no net mass in any closed class has no part in a limit."""
        return (vector - (np.bincount(classes, vector) / np.bincount(classes))[classes]) * is_closed

    tilt = np.linspace(0, 1, len(classes)) + uniform(sample_streams(0, (), 0, len(classes)))
    transient, within, sizes = 1.0 * ~is_closed, balanced(tilt), []
    for _ in range(1 + _STEPS):
        sizes.append(np.abs(transient).sum() + np.abs(within).sum())
        if sizes[-1] <= _DECAY * sizes[0]:
            return 0.0, 0.0
        transient, within = solve(transient) * ~is_closed, balanced(solve(within))
    return sizes[-1] / sizes[0], sizes[-1] / sizes[-2]
