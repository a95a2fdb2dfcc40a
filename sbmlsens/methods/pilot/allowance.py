"""How many samples each stage of a pilot may draw."""

from sbmlsens.runtime.budget import Budget
from sbmlsens.runtime.work import BLOCK, SECOND

FIRST_PATHS = BLOCK  # the first few paths, which tell what a path costs

FEWEST_IN_STAGE = 2 * FIRST_PATHS

_STAGE_WORK = 0.25 * SECOND  # a user hardly notices a stage this long
_STAGE_SAMPLES = 1024  # these give a variance to about 5%, so a stage stops there even if it has work to spare
_GROWTH = 4  # the factor on both of those, from one trial of a job to the next
_PYTHON_IN_TRIALS = 0.04 * SECOND  # the fixed work of the trials, from timings
_PATHS_IN_TRIALS = 3  # the trials take the work of so many paths for each of a stage's samples
_STAGES_IN_BUDGET = 50  # a stage takes at most the time budget over this
_QUICK_IN_BUDGET = 0.02 * SECOND  # however small the budget is, a stage may take this much
_STAGES_IN_SAMPLES = 8  # a stage draws at most a fixed number of samples over this
_QUICK_IN_SAMPLES = 0.05 * SECOND  # however few those samples are, a stage may take this much


def stage_work(budget: Budget, repeat: int = 0) -> float:
    """Return the work to aim at in a stage that has run `repeat` times before."""
    return min(_STAGE_WORK * _GROWTH**repeat, max(budget.work / _STAGES_IN_BUDGET, _QUICK_IN_BUDGET))


def trials_work(budget: Budget, cost: float) -> float:
    """Return about the work of fitting a guide and trying both estimators, on paths of this `cost`."""
    return _PYTHON_IN_TRIALS + pilot_samples(budget, cost) * cost * _PATHS_IN_TRIALS


def pilot_samples(budget: Budget, cost: float, repeat: int = 0, most: int | None = None) -> int:
    """Return the number of samples, of `cost` each, for a stage that has run `repeat` times before."""
    count = min(int(stage_work(budget, repeat) / cost), _STAGE_SAMPLES * _GROWTH**repeat)
    if most is not None:
        count = min(count, most)
    count = max(count, FEWEST_IN_STAGE)
    if budget.samples is not None and cost * count > _QUICK_IN_SAMPLES:
        in_proportion = max(budget.samples // _STAGES_IN_SAMPLES, int(_QUICK_IN_SAMPLES / cost), FIRST_PATHS)
        count = min(count, in_proportion)
    return count - count % BLOCK
