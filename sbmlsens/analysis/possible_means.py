"""Keep a result's means among the values that their outputs can take."""

from dataclasses import replace

import numpy as np

from sbmlsens.engines.codegen.matrices import dense
from sbmlsens.engines.codegen.process import Process
from sbmlsens.problem.estimates import APPROXIMATE, Estimates, with_remark
from sbmlsens.problem.question import Question

# An approximate mean that overshoots a bound by less than these two together is moved onto it. Beyond, it has failed.
_RELATIVE_OVERSHOOT = 0.01  # of the largest effect
_ABSOLUTE_OVERSHOOT = 1e-6  # for rounding
_MOST_PROGRAMS = 32  # linear programs, each of which finds the most that conserved totals allow of one count
_REMARK = "the approximation gave a mean that the output cannot take"


def with_possible_means(estimates: Estimates, question: Question) -> Estimates:
    """Noise can put a sampled mean just outside its range. An approximation that lies far outside has failed."""
    is_approximate = np.char.startswith(estimates.note.astype(str), APPROXIMATE).any(axis=1)
    low, high = _ranges(question, with_totals=bool(is_approximate.any()))
    possible = np.fmin(np.fmax(estimates.mean, low), high)
    largest = np.nan_to_num(np.abs(estimates.estimate) * question.scale).max(axis=1)
    tolerance = _RELATIVE_OVERSHOOT * largest + _ABSOLUTE_OVERSHOOT
    has_failed = is_approximate & (np.abs(estimates.mean - possible) > tolerance)
    mean = np.where(has_failed | np.isnan(estimates.mean), np.nan, possible)
    estimates = replace(estimates, mean=mean, converged=estimates.converged & ~has_failed[:, None])
    return with_remark(estimates, _REMARK, has_failed[:, None])


def _ranges(question: Question, with_totals: bool) -> np.ndarray:
    """Return the lowest and the highest value of each target."""
    process = question.process
    highest = _highest_counts(process) if with_totals else np.full(len(process.variables), np.inf)
    box = [(np.float64(0 if whole else -np.inf), top) for whole, top in zip(process.whole, highest, strict=True)]
    times = question.times
    window = np.where(times < np.inf, times, 0.0), times
    bounds = process.evaluate.bounds(process.outputs, box, window)
    by_output = [[np.broadcast_to(end, len(times)) for end in ends] for ends in bounds]
    return np.array(by_output).transpose(1, 2, 0).reshape(2, -1)


def _highest_counts(process: Process) -> np.ndarray:
    """Return the most that any firings could make of each count that an output reads."""
    from scipy.optimize import linprog  # slow to import

    highest = np.full(len(process.variables), np.inf)
    counts = np.flatnonzero(process.whole)
    read = [i for i in process.program.variables(*process.outputs) if process.whole[i]]
    sets_counts = any(process.whole[i] for event in process.events for i in event.targets)
    if sets_counts or not process.channels or len(read) > _MOST_PROGRAMS:
        return highest
    jumps = dense(process.directions[0])
    start = process.initial_state()
    for i in read:
        best = linprog(-jumps[i], A_ub=-jumps[counts], b_ub=start[counts])
        if best.success:
            highest[i] = start[i] - best.fun
    return highest
