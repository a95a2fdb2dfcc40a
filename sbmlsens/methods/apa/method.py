"""The options of `apa`, and its plan."""

from dataclasses import dataclass

import numpy as np

from sbmlsens.errors import SbmlsensError, warn
from sbmlsens.methods.apa.job import USE_IPA, AuxiliaryJob
from sbmlsens.methods.contract import Plan
from sbmlsens.methods.differences.delays import DifferencingDelays
from sbmlsens.methods.pilot.pilot import Pilot
from sbmlsens.methods.pilot.rare_search import hidden_from
from sbmlsens.problem.question import Question
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.stages import TRIAL
from sbmlsens.runtime.work import SECOND

_MOST_AUXILIARY_NUMBERS = 50_000_000  # 400 MB
_NUMBERS_PER_STEP = 6  # of an auxiliary path, besides its outputs: its time, its key and its index
# A trial measures the cost, since a guess cannot know how many requests will be served.
_TRIAL_WORK = 0.05 * SECOND
_MOST_TRIAL_SAMPLES = 16  # however cheap they are
# A sample that costs more than both of these is mostly fresh paths, and earns a warning.
_SLOW_SAMPLE = 0.01 * SECOND
_SLOW_PER_STEP = 50  # of its auxiliary paths


@dataclass(frozen=True, kw_only=True)
class APA(DifferencingDelays):
    """The auxiliary path algorithm (Gupta and Khammash 2013).

    It is valid at θ = 0 and does not mind slow channels. Use it on small models whose paths revisit
    their states; elsewhere its cost is quadratic in the firings, and `ipa` is the better choice.

    `paths` auxiliary paths run for `extension` times the last output time. They are shared by a
    `group` of base paths, up to 32 by default. `samples` counts base paths, and the standard error
    comes from the groups, which are independent.
    """

    name = "apa"
    follows_paths = False

    paths: int = 50
    extension: float = 3
    group: int | None = None

    def __post_init__(self) -> None:
        self._require("paths", int, 0)
        self._require("extension", float)
        self._require("group", int, 1, optional=True)

    def plan(self, question: Question, columns: np.ndarray, run: Runner) -> Plan:
        pilot = Pilot(question, run)
        job = AuxiliaryJob(pilot, columns, self.paths, self.extension, self.group)
        if job.auxiliary_steps * (_NUMBERS_PER_STEP + len(question.outputs)) > _MOST_AUXILIARY_NUMBERS:
            raise SbmlsensError(
                f"The auxiliary paths of one apa sample would hold about {job.auxiliary_steps:.2g} firings, and "
                f"its cost is quadratic in the firings of a path. {USE_IPA}"
            )
        if job.cost <= SECOND:
            count = int(np.clip(_TRIAL_WORK / job.cost, 1, _MOST_TRIAL_SAMPLES))
            _, watch = run(job.sample, TRIAL, count, count)
            job.cost = watch.work / count + 1
        if job.cost > max(_SLOW_SAMPLE, _SLOW_PER_STEP * job.auxiliary_steps):
            slow = "Paths of this model seldom revisit a state, so the cost of apa is quadratic in the firings."
            warn(f"{slow} {USE_IPA}")
        return Plan.fixed([job], pilot.findings(), hidden_from(pilot))
