"""How many samples each stage of a pilot may draw."""

from sbmlsens.runtime.budget import Budget
from sbmlsens.runtime.work import BLOCK, SECOND

FIRST_PATHS = BLOCK  # the first few paths, which tell what a path costs

FEWEST_IN_STAGE = 2 * FIRST_PATHS

# A stage takes a time that a user hardly notices, or fewer samples if these give a variance to about 5%.
_STAGE_WORK, _STAGE_SAMPLES = 0.25 * SECOND, 1024
_PYTHON_IN_TRIALS, _PATHS_IN_TRIALS = 0.04 * SECOND, 3  # from timings; the latter for each of a stage's samples
_GROWTH = 4  # of both, from one trial of a job to the next
# A stage is a small part of the time budget, or of a fixed number of samples, unless it is very quick anyway.
_STAGES_IN_BUDGET, _QUICK_IN_BUDGET = 50, 0.02 * SECOND
_STAGES_IN_SAMPLES, _QUICK_IN_SAMPLES = 8, 0.05 * SECOND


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
