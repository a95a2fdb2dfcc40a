"""The search for what a plain mean may miss."""

import numpy as np

from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.methods.rare.bulk import Bulk
from sbmlsens.methods.rare.draws import in_the_tails
from sbmlsens.methods.rare.search import Searcher, no_scores
from sbmlsens.methods.rare.suspects import Columns
from sbmlsens.runtime.hidden import joined, missed_by
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.stages import BULK

_FEWEST_TO_VOUCH = 100  # a simulation of fewer paths claims too little to check


def missed_by_simulation(
    simulator: Simulator, times: np.ndarray, samples: int, work: float, run: Runner
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return, by target, what a mean of so many `samples` may miss, and the suspect. They took `work`."""
    if samples < _FEWEST_TO_VOUCH:
        return None
    nothing = np.zeros((len(simulator.process.channels), 1), dtype=bool)
    columns = Columns(np.zeros((1, 0), dtype=np.intp), np.zeros(1), nothing, np.zeros(1, dtype=bool), scored=True)
    searcher = Searcher(Bulk.drawn(simulator, times, run, BULK), simulator, no_scores, columns, run)
    suspects = searcher.first(work, np.inf)
    drawn = in_the_tails(simulator.process, times, run)
    hidden = joined(suspects.hidden if suspects else None, drawn)
    if hidden is None:
        return None
    return missed_by(np.array([samples]), hidden.by_paths)[:, 0], hidden.suspect
