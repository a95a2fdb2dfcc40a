"""Check leaping paths against exact ones, or against the moment equations where those are too long."""

from sbmlsens.methods.approximation.check import Comparison, exact_path_work
from sbmlsens.methods.approximation.error_terms import ErrorTerm, check_work
from sbmlsens.methods.approximation.looks import averages_scarce_counts, look_at
from sbmlsens.methods.lna.means import means_by_moments
from sbmlsens.methods.simultaneous.bias import Bias
from sbmlsens.methods.simultaneous.pairs import LeapingPairs
from sbmlsens.methods.simultaneous.trial import Trial
from sbmlsens.problem.question import Question
from sbmlsens.runtime.runner import Runner

_MOST_EXACT_PATHS = 1024  # more would be wasted on the few leaping paths that they are compared with
_ENOUGH_EXACT_PATHS = 128  # they show a gap of a third of the spread, and are worth more than a usual check's work


class Checks:
    """The exact paths are drawn once, for all trials. They, or the equations, take no more than `most_work`."""

    def __init__(self, question: Question, most_work: float, run: Runner) -> None:
        self._question, self._most_work, self._run = question, most_work, run
        self._has_tried = False
        self._comparison: Comparison | None = None

    @property
    def exact_paths(self) -> int:
        return self._comparison.paths if self._comparison else 0

    def errors_of_means(self, trial: Trial, bias: Bias) -> list[ErrorTerm]:
        """Return the errors that show in the means, and that finer leaps would mend."""
        if not trial.design.leaps:
            return []
        if not self._has_tried:
            self._has_tried = True
            self._comparison = self._drawn(trial.firings)
        return [bias.of_means, *(bias.of_exact_paths(self._comparison) if self._comparison else [])]

    def errors_of_fast_noise(self, trial: Trial, bias: Bias) -> list[ErrorTerm]:
        pairs = trial.design.pairs
        if self._comparison or not isinstance(pairs, LeapingPairs):
            return []
        looks = look_at(self._question, pairs.simulator(trial.design.close_leaps), self._run)
        if not averages_scarce_counts(pairs.layout, looks):
            return []
        return [bias.of_fast_noise(means_by_moments(self._question, self._most_work, self._run))]

    def _drawn(self, firings: float) -> Comparison | None:
        process, times = self._question.translation.process(), self._question.times
        path_work = exact_path_work(process, times, firings)
        usual = min(check_work(self._run.budget) / path_work, _MOST_EXACT_PATHS)
        paths = max(usual, min(self._most_work / path_work, _ENOUGH_EXACT_PATHS))
        comparison = Comparison(process, times, process.outputs, path_work, (paths + 0.5) * path_work, self._run)
        return comparison if comparison.draw() else None
