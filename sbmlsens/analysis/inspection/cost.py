"""Find what a path costs, by following a few for a moment."""

import contextlib
import math
from collections.abc import Iterator

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Meter, Simulator, TooDearError
from sbmlsens.engines.exact.streams import sample_streams
from sbmlsens.errors import SbmlsensError
from sbmlsens.runtime.work import FEW_PATHS, SECOND
from sbmlsens.support.text import significant

_MOST_WORK = 0.3 * SECOND
_USUAL_TIMES = (1.0, 100.0, 10_000.0)  # where none is given: a model's unit may be anything from hours to seconds
_USUAL_SAMPLES = 1000  # about the least that the default precision takes
_TOO_LONG = 60  # CPU seconds for those, beyond which an approximation is worth naming


def cost_of_a_path(process: Process, horizon: float | None) -> Iterator[str]:
    """Yield the firings up to the `horizon`, or to some usual times. What stops the paths is reported too."""
    is_given = horizon is not None and horizon < math.inf
    for time in [horizon] if horizon is not None and is_given else _USUAL_TIMES:
        try:
            firings, seconds, reached = _followed(process, time)
        except SbmlsensError as error:
            yield f"A path fails: {error}"
            return
        guess = f", at its pace up to time {reached:.2g}" if reached < time else ""
        yield f"To time {time:g}: {_about(firings)} firings{guess}. {_USUAL_SAMPLES:,} paths take {_cpu(seconds)}."
        if seconds > _TOO_LONG:
            yield "For so long a path, method fast may answer sooner."
        if reached < time:
            break
    if not is_given:
        yield "--time gives the cost for another time."


def _followed(process: Process, time: float) -> tuple[float, float, float]:
    """Return the firings of a path, the seconds of the usual samples, and the time up to which that was measured."""
    simulator, meter = Simulator(process, Recipe(), time), Meter(most_work=_MOST_WORK)
    count = max(simulator.lanes, FEW_PATHS)
    paths = simulator.start(sample_streams(0, (), 0, count), meter)
    with contextlib.suppress(TooDearError):
        paths.advance(time)
    reached = float(paths.time.mean())
    if meter.work <= _MOST_WORK or not reached:
        reached = time
    stretch = time / reached / count if reached else 0.0
    firings = max(meter.steps * stretch - 1, 0.0)  # the last step is no firing
    return firings, meter.work * stretch * _USUAL_SAMPLES / SECOND, reached


def _about(number: float) -> str:
    return f"about {significant(number, 2):,.7g}"


def _cpu(seconds: float) -> str:
    return "under a second" if seconds < 1 else f"{_about(seconds)} CPU seconds"
