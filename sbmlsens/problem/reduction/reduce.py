"""Make the inner question: the one that a method is given in place of what was asked."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sympy import Expr

from sbmlsens.engines.codegen.statistics import Quantities, course, covaried
from sbmlsens.engines.codegen.translate import Translation
from sbmlsens.engines.exact.failures import DerivativeError
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network import long_run
from sbmlsens.model.network.functionals import symbols_of
from sbmlsens.problem.question import Question
from sbmlsens.problem.readout import Readout
from sbmlsens.problem.reduction.escape import with_escapes_stopped
from sbmlsens.problem.reduction.reduced import Reduced, Window
from sbmlsens.problem.reduction.saturation import with_laws_at_their_limit
from sbmlsens.problem.reduction.timing import with_timing
from sbmlsens.problem.settling.search import Settled, UnsettledError, settle
from sbmlsens.runtime.mean_job import MeanJob
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.stages import CENTRES, EQUILIBRATION, SETTLING
from sbmlsens.runtime.work import BLOCK, SECOND
from sbmlsens.support.text import significant

_CENTRE_PATHS = 2 * BLOCK  # they put a centre within a fifth of a standard deviation, which costs 4% of a variance
_MOST_KNOTS = 256  # of a centre's course; each adds to the time that an output takes to read
# The share of the time limit that scouts may spend on a model that will not settle, and the limit if there is none.
_SHARE_TO_SETTLE, _LEAST_TO_SETTLE, _USUAL_PATIENCE = 1 / 64, 1 * SECOND, 300 * SECOND
_EQUILIBRATION = 1.5  # burn-ins, since no averaging follows that would dilute what is left of the start


def for_sampling(question: Question, run: Runner, averaging: bool = True, timing: bool = False) -> Reduced:
    """Without `averaging`, the steady state is read once on each path, and keeps its spread.

    With `timing`, the times of switches get their derivative, if that had to wait for the times chosen here.
    """
    question = with_escapes_stopped(equilibrated(question, run))
    if _is_plain(question):
        return Reduced(question)
    times, window, ends = question.times, None, dict[Expr, float]()
    if question.is_endless:
        as_written, question = question, with_laws_at_their_limit(question)
        parts = Quantities(question.translation.outputs, {}).by_label
        settled = _settled(question, _in_the_limit(question, parts), SETTLING, run)
        if question is not as_written and settled.remembers:
            raise UnsettledError(
                "Where paths end up depends on their history, and a law comes to rest too slowly to follow that. "
                "Give a finite time.",
                certain=True,
            )
        window, ends = _window(settled, times, averaging), dict(zip(parts.values(), settled.means, strict=True))
        times = np.append(times[:-1], window.end)
    quantities = Quantities(question.translation.outputs, _centres(question, times, ends, run))
    asked = dict(quantities.by_label)
    waits = _waits(question, quantities)
    inner, drifts = dict(quantities.by_label), dict[int, int]()
    if window:
        inner, drifts = _windowed(question, inner, len(asked), window)
    readout = Readout(quantities.formulas(question.translation.network), len(inner), times)
    own = replace(_about(question, inner), times=times, means_only=len(inner) - len(asked))
    own = _timed(own, run) if timing else own
    indicators = frozenset(number for number, quantity in enumerate(asked.values()) if ex.is_truth(quantity))
    return Reduced(own, readout, waits, window, drifts, indicators)


def for_solving(question: Question, run: Runner) -> Reduced:
    """A solver takes an infinite time itself. Its states lie near the start, which is centre enough."""
    question = with_escapes_stopped(equilibrated(question, run))
    if _is_plain(question):
        return Reduced(question)
    quantities = Quantities(question.translation.outputs, _at_the_start(question))
    asked, waits = len(quantities.by_label), _waits(question, quantities)
    inner = quantities.by_label
    if question.is_endless:
        inner = _at_the_last_time(question, inner, _in_the_limit(question, inner), math.inf)
    readout = Readout(quantities.formulas(question.translation.network), len(inner), question.times)
    return Reduced(replace(_about(question, inner), means_only=len(inner) - asked), readout, waits).by_whole_molecules()


def _timed(question: Question, run: Runner) -> Question:
    if question.kinks is not None:
        return question
    timed = with_timing(question, run)
    if names := tuple(name for name, times in (timed.kinks or {}).items() if times):
        raise DerivativeError("an output time sits on a switch that it moves, where no derivative exists", names)
    return timed


def _is_plain(question: Question) -> bool:
    network = question.translation.network
    return not (question.statistics or question.is_endless or symbols_of(network, "time_until") or network.start != 0)


def _about(question: Question, outputs: Mapping[str, Expr]) -> Question:
    translation = question.translation
    own = Translation(translation.whole_network, outputs, [translation.inputs])
    return replace(question, translation=own)


def once(run: Runner, stage: int, task: Callable[..., Any]) -> Any:
    """Return `task(stream, watch)`, run on a worker with one stream."""
    return run(task, stage, 1, 1)[0][0]


def _settled(question: Question, outputs: Mapping[str, Expr], stage: int, run: Runner) -> Settled:
    limit = run.budget.limit if run.budget.limit < math.inf else _USUAL_PATIENCE
    process = _about(question, outputs).translation.process(question.parameters)
    settled: Settled = once(run, stage, partial(settle, process, max(_SHARE_TO_SETTLE * limit, _LEAST_TO_SETTLE)))
    return settled


def equilibrated(question: Question, run: Runner) -> Question:
    """Give a network that starts from a steady state the time to reach it."""
    if not question.needs_equilibration:
        return question
    network = question.translation.network
    followed = {functional.variable for functional in network.functionals}
    state = {v.id: v.symbol for i, v in enumerate(network.variables) if i not in followed}
    burn_in = _settled(question, state, EQUILIBRATION, run).burn_in if state else 0.0
    return question.equilibrated_for(_rounded_up(_EQUILIBRATION * burn_in))


def _in_the_limit(question: Question, quantities: Mapping[str, Expr]) -> dict[str, Expr]:
    network = question.translation.whole_network
    return {label: long_run.in_the_limit(label, quantity, network) for label, quantity in quantities.items()}


def _window(settled: Settled, times: np.ndarray, averaging: bool) -> Window:
    """Averaging for as long as the burn-in took is about the least work for the likelihood ratio."""
    start = _rounded_up(settled.burn_in)
    end = max(2 * start if averaging else start, settled.finish, np.nextafter(times[:-1].max(initial=0.0), np.inf))
    end = end if end == 2 * start else _rounded_up(end)
    return Window(start if averaging and start else end, end)


def _rounded_up(time: float) -> float:
    """Return a time of two digits that is no earlier."""
    rounded = significant(time, 2)
    if rounded >= time:
        return rounded
    second_digit = 10.0 ** (math.floor(math.log10(rounded)) - 1)
    return significant(rounded + second_digit, 2)


def _centres(question: Question, times: np.ndarray, ends: Mapping[Expr, float], run: Runner) -> dict[Expr, Expr]:
    """Return about the mean, in time, of each argument of a covariance. `ends` has those at an infinite time."""
    arguments = covaried(question.translation.outputs)
    if not arguments:
        return {}
    finite = question.times[question.times < math.inf]
    knots, means = finite[:: -math.ceil((len(finite) + 1) / _MOST_KNOTS)][::-1], np.zeros((0, len(arguments)))
    if knots.size:
        job = MeanJob(_about(question, arguments).translation.process(), knots)
        values = np.hstack([part.outputs for part in run(job.sample, CENTRES, _CENTRE_PATHS, BLOCK)[0]])
        means = values.mean(axis=1).reshape(len(knots), -1)
    if ends:
        knots, means = np.append(knots, times[-1]), np.vstack([means, [ends[a] for a in arguments.values()]])
    return {a: course(knots.tolist(), own.tolist()) for a, own in zip(arguments.values(), means.T, strict=True)}


def _at_the_start(question: Question) -> dict[Expr, Expr]:
    """Return the value in the initial state of each argument of a covariance, or 0 if it has none."""
    arguments = covaried(question.translation.outputs)
    if not arguments:
        return {}
    process = _about(question, arguments).translation.process()
    values = process.evaluate(process.outputs, process.keep_records(process.initial_state()[:, None], 0.0), 0.0)
    finite = np.nan_to_num(values[:, 0], posinf=0.0, neginf=0.0)
    return {argument: ex.number(value) for argument, value in zip(arguments.values(), finite, strict=True)}


def _waits(question: Question, quantities: Quantities) -> list[list[int]]:
    """Add, for each passage time in each output, the quantity that is 1 on a path that is still waiting."""
    passages = symbols_of(question.translation.network, "time_until")
    return [
        [quantities.add(label, own.value) for symbol, own in passages.items() if symbol in ex.symbols_in(output)]
        for label, output in question.translation.outputs.items()
    ]


def _windowed(
    question: Question, quantities: Mapping[str, Expr], asked: int, window: Window
) -> tuple[dict[str, Expr], dict[int, int]]:
    """Return the quantities with their averages at the last time, and by number the one that checks each average.

    That is the quantity's last value less its average, whose mean is 0 once nothing drifts.
    """
    network, late, checks = question.translation.whole_network, dict[str, Expr](), dict[int, Expr]()
    for number, (label, limit) in enumerate(_in_the_limit(question, quantities).items()):
        late[label] = last = long_run.at_time(limit, window.end)
        if window.start < window.end and not long_run.is_total(limit, network) and number < asked:
            late[label] = long_run.averaged(last, window.start, window.end)
            checks[number] = last - late[label]
    inner = _at_the_last_time(question, quantities, late, window.end)
    drifts = {number: len(inner) + place for place, number in enumerate(checks)}
    return inner | {f"{list(late)[number]}, drift": check for number, check in checks.items()}, drifts


def _at_the_last_time(
    question: Question, quantities: Mapping[str, Expr], late: Mapping[str, Expr], end: float
) -> dict[str, Expr]:
    if len(question.times) == 1:
        return dict(late)
    return {label: long_run.switched(quantity, end, late[label]) for label, quantity in quantities.items()}
