"""The engine that runs leaping paths."""

import math
from collections.abc import Sequence

import numpy as np

from sbmlsens.engines.codegen.lanes import Tracer
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.layout import FIRST_INSTANT
from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.engines.exact.traced.engine import TracedEngine
from sbmlsens.engines.leaping.layout import Fineness, LeapLayout
from sbmlsens.engines.leaping.step import LeapStep

_FEWEST_SPANS = 16  # in a horizon
_PERIODS_A_HORIZON = 4
_ABUNDANT = 4  # molecules, times the root of the leaps in a span, from which a count is taken for a real number


class LeapEngine(TracedEngine):
    layout: LeapLayout

    def __init__(self, layout: LeapLayout, fineness: Fineness) -> None:
        super().__init__(layout)
        self.fineness = fineness

    def _trace(self, tracer: Tracer) -> None:
        LeapStep(tracer, self.layout).trace()

    def _table(self, processes: Sequence[Process], horizon: float) -> np.ndarray:
        leaps = self.fineness.leaps
        fastest_at_a_stop = 1.0 if self.fineness.resolves_stops else math.inf
        # A long run of cycles leaps as a short one does, so that all its cycles have the same bias.
        horizon_of_spans = min(horizon, _PERIODS_A_HORIZON * self.layout.process.period)
        longest_span = max(horizon_of_spans, FIRST_INSTANT) / _FEWEST_SPANS
        abundant = _ABUNDANT * math.sqrt(leaps)
        return np.append(super()._table(processes, horizon), [longest_span, leaps, abundant, fastest_at_a_stop])


def leaping(layout: LeapLayout, fineness: Fineness, horizon: float) -> Simulator:
    """Return a simulator of leaping paths. The layout's process must have been rewritten `for_real_counts`."""
    return Simulator(layout.process, layout.recipe, horizon, LeapEngine(layout, fineness))
