"""What a run may spend, and how precise it has to be."""

import math
from dataclasses import dataclass, field

from sbmlsens.runtime.precision import Precision


@dataclass(frozen=True)
class Budget:
    """A run ends at the `precision`, or after so many `samples` if the user has fixed their number.

    `work` is the amount that a plan may count on, which keeps a pilot in proportion to the run. It is infinite for
    a run that `can_continue` another day, which must then plan as it did today. `limit` is the work that there is
    time for in this call. It may decide when to give up, but never what is sampled.
    Unless the run `seeks_rare` paths, its answer is what plain paths show, as suits the slopes of a fit.
    """

    precision: Precision = field(default_factory=Precision)
    samples: int | None = None
    limit: float = math.inf
    can_continue: bool = False
    seeks_rare: bool = True

    @property
    def work(self) -> float:
        return math.inf if self.can_continue else self.limit

    @property
    def pilot_precision(self) -> Precision:
        """The precision that a pilot plans for. It is the same for any rtol, so a run can go on to a tighter one."""
        return self.precision.standard()

    @property
    def bias_precision(self) -> Precision:
        """The precision that an approximation is sized for. All samples of a run must have the same bias."""
        return self.pilot_precision if self.can_continue else self.precision

    @property
    def effort(self) -> float:
        """The factor on the work from the pilot's precision to the one asked for: 0 if only sampling will do."""
        return 0.0 if self.samples else self.precision.effort()
