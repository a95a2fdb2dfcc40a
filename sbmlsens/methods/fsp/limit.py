"""The master equation's solution at an infinite time, by implicit steps far longer than any mode lasts.

Such steps treat one stationary law, several absorbing states and a passage time alike. Their length is chosen on
vectors that hold every mode, so a slow one cannot hide behind a solution that hardly moves.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sbmlsens.engines.streams import sample_streams, uniform
from sbmlsens.engines.watch import Watch
from sbmlsens.errors import SbmlsensError
from sbmlsens.methods.fsp.exponential import resolvent

_STEPS = 16  # in which every mode must die away
_DECAY = 1e-12  # the most that they may leave of a mode
_LAST_STEPS = 4  # more, to see whether an output still changes

# A step's length is in firings at the fastest rate. Rounding leaks about 1e-16 of the probability for each.
_FIRST_LENGTH = 1e4  # short enough to need no refinement
_REFINED_FROM = 1e6  # a longer step is refined by sums that lose no mass
_REFINEMENTS = 3  # of each such step
_LONGEST = 1e14  # still within what refinement can mend
_LEAST_GROWTH = 4  # of a length that proves too short, since each try takes a factorisation
_MOST_GROWTH = 1000  # likewise, for a mode that decays too little to tell its rate
_MOST_LEAKED = 1e-6  # of the probability, by rounding: past this the model is refused

# Work, from timings.
_WORK_PER_STATE = 60  # in one block's step
_WORK_PER_BAND = 25  # in a factorisation, for each state and each unit of the band's width

_TOO_SLOW = (
    "The model settles too slowly for the master equation to resolve: some state lasts over "
    f"{_LONGEST:.0e} times as long as the briefest. Give a finite time."
)


def limit_work(states: float, band: float, blocks: int) -> float:
    """Return about the work of a limit, where the states lie in layers of so many as `band`."""
    return states * (_WORK_PER_BAND * band + _WORK_PER_STATE * (_STEPS + _LAST_STEPS) * (blocks + 2))


class Limit:
    """Takes the steps to the limit. The length that served one box is the first to be tried for the next.

    What the steps leave of the start is under the `accuracy`.
    """

    def __init__(self, watch: Watch, accuracy: float = _DECAY) -> None:
        self._watch = watch
        self._steps = math.ceil(_STEPS * math.log(min(accuracy, _DECAY)) / math.log(_DECAY))
        self._length = _FIRST_LENGTH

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
            wanted = 2 * (_DECAY ** (-1 / _STEPS) - 1) * last / max(1 - last, 1 / _MOST_GROWTH**2)
            self._length *= float(np.clip(wanted, _LEAST_GROWTH, _MOST_GROWTH))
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
        solve = resolvent(system, mass.shape, step)
        vector = mass.ravel()
        for count in (self._steps + _LAST_STEPS, _LAST_STEPS):
            for _ in range(count):
                self._watch.work += _WORK_PER_STATE * mass.size
                self._watch.check()
                before = vector
                vector = solve(before)
                if is_long:
                    for _ in range(_REFINEMENTS):
                        vector += solve(before - vector + step * conserving(vector))
            if not abs(vector[:states].sum() - mass[0, :states].sum()) < _MOST_LEAKED:
                raise SbmlsensError(_TOO_SLOW)
            yield vector.reshape(mass.shape)


def _classes(generator: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return each state's communicating class, and whether that is closed."""
    to, source = generator.nonzero()
    graph = sparse.csr_array((np.ones(len(to)), (to, source)), shape=generator.shape)
    classes = csgraph.connected_components(graph, connection="strong")[1]
    exits = source[classes[to] != classes[source]]
    return classes, ~np.isin(classes, classes[exits])


def _decay(
    solve: Callable[[np.ndarray], np.ndarray], classes: np.ndarray, is_closed: np.ndarray
) -> tuple[float, float]:
    """Return the share that the steps leave of the slowest mode, and the share that the last step kept."""

    def balanced(vector: np.ndarray) -> np.ndarray:
        """Remove each closed class's net mass, which is all that would last to the limit."""
        return (vector - (np.bincount(classes, vector) / np.bincount(classes))[classes]) * is_closed

    tilt = np.linspace(0, 1, len(classes)) + uniform(sample_streams(0, (), 0, len(classes)))
    transient = 1.0 * ~is_closed
    within = balanced(tilt)
    sizes = []
    for _ in range(1 + _STEPS):
        sizes.append(np.abs(transient).sum() + np.abs(within).sum())
        if sizes[-1] <= _DECAY * sizes[0]:
            return 0.0, 0.0
        transient = solve(transient) * ~is_closed
        within = balanced(solve(within))
    return sizes[-1] / sizes[0], sizes[-1] / sizes[-2]
