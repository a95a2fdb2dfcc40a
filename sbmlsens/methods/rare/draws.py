"""Look into the far tails of a model's random draws, where a sample of ordinary size never gets.

One cell in ten thousand may be drawn to differ so much from the rest that it carries half of a mean.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from sbmlsens.engines import streams
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact import events
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Paths, Simulator, initial_side
from sbmlsens.engines.watch import Meter, TooDearError, Watch
from sbmlsens.errors import SbmlsensError
from sbmlsens.problem.question import Question
from sbmlsens.runtime.hidden import SAMPLE_SIZES, Hidden, unmet
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.stages import DRAW_TAILS
from sbmlsens.runtime.work import BLOCK, SECOND

_RATIO = 8.0  # from one tail's chance to the next
_TAILS = _RATIO ** -np.arange(2, 11)  # the chances that are looked at, on either side: down to about 1e-9
_PLAIN_PATHS = 4 * BLOCK  # that give the usual range of the outputs
_OUTLIER = 6  # standard deviations: a sample's own variance allows for anything nearer
_MOST_DRAWS = 16  # only the first so many of a model's draws are looked at
_LEAST_WORK = 0.5 * SECOND  # the look at one draw may always take this much
_OVERRUN = 10  # it may take so many times the work of the plain paths, if that is more
_ELASTICITY = 3  # of what rare draws carry, by any parameter: a generous guess
_SUSPECT = "draws"


def hidden_in_draws(question: Question, run: Runner) -> Hidden | None:
    """Return what the samples of each derivative may miss, or None if the tails hold no surprise."""
    if not (run.budget.seeks_rare and question.translation.network.chances()):
        return None
    in_means = in_the_tails(question.translation.process(), question.times, run)
    if in_means is None:
        return None
    sizes = _ELASTICITY * in_means.by_paths / question.sizes[question.columns].prod(axis=1)
    return replace(in_means, by_paths=sizes, by_probes=sizes)


def in_the_tails(process: Process, times: np.ndarray, run: Runner) -> Hidden | None:
    """Return the same for the means, as one column."""
    if not any(event.chances for event in process.events):
        return None
    hidden: Hidden = run(partial(_try_tails, process, times), DRAW_TAILS, 1, 1)[0][0]
    return hidden if hidden.endless.any() or hidden.by_paths.any() else None


def _try_tails(process: Process, times: np.ndarray, stream: np.ndarray, watch: Watch) -> Hidden:
    path_streams = streams.branch(stream, np.arange(_PLAIN_PATHS))
    meter = Meter.under(watch)
    plain = _outputs(Simulator(process, Recipe(), times[-1]).start(path_streams, meter), times)
    usual, spread = plain.mean(axis=1, keepdims=True), plain.std(axis=1, keepdims=True)
    chances = np.concatenate([_TAILS, _TAILS])
    missed = np.zeros((len(SAMPLE_SIZES), len(plain)))
    is_endless = False
    for draw in list(dict.fromkeys(i for event in process.events for i in event.chances))[:_MOST_DRAWS]:
        limited = Meter.under(watch, max(_LEAST_WORK, _OVERRUN * meter.work))
        try:
            in_tails = _outputs(_with_draw_at(draw, process, times, path_streams, limited), times)
        except TooDearError:
            is_endless = True
            continue
        except SbmlsensError:  # as where a normal draw's far tail is a negative count, which would fail a run itself
            continue
        # Each tail stands for all draws out to it from the one before.
        carried = _RATIO * chances * (np.abs(in_tails - usual) - _OUTLIER * spread).clip(min=0)
        missed += unmet(SAMPLE_SIZES[:, None], chances) @ carried.T
    suspect = np.full(len(plain), _SUSPECT, dtype=object)
    endless = np.full(len(plain), is_endless)
    return Hidden(missed[:, :, None], missed[:, :, None], suspect, endless)


def _with_draw_at(draw: int, process: Process, times: np.ndarray, stream: np.ndarray, watch: Watch) -> Paths:
    """Return a path for each tail, on which the variable `draw` holds that quantile and is not drawn."""
    quantiles = np.concatenate([_TAILS, 1 - _TAILS])
    held = tuple(replace(event, chances=tuple(i for i in event.chances if i != draw)) for event in process.events)
    forced = replace(process, events=held)
    count = len(quantiles)
    side = initial_side(forced)[:, None].repeat(count, axis=1)
    side[draw] = quantiles
    simulator = Simulator(process, Recipe(), times[-1])
    queue = events.empty_queue(forced, count)
    return Paths(simulator, [forced], stream[:count], np.zeros(count), [side], [queue], watch)


def _outputs(paths: Paths, times: np.ndarray) -> np.ndarray:
    """Return the array (target, path)."""
    by_time = []
    for time in times:
        paths.advance(time)
        by_time.append(paths.outputs(time))
    return np.concatenate(by_time)
