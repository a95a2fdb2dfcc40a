"""Find what a path costs, by simulating a few briefly."""

import contextlib
import math
from collections.abc import Iterator

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.engines.streams import sample_streams
from sbmlsens.engines.watch import Meter, TooDearError
from sbmlsens.errors import SbmlsensError
from sbmlsens.runtime.work import FEW_PATHS, SECOND
from sbmlsens.support.text import significant

_MOST_WORK = 0.3 * SECOND  # spent on measuring each time; the rest of the path is extrapolated
_USUAL_TIMES = (1.0, 100.0, 10_000.0)  # where none is given: a model's unit may be anything from hours to seconds
_USUAL_SAMPLES = 1000  # about the least that the default precision takes
_SLOW_SECONDS = 60  # if the usual samples take more CPU time, an approximation is worth naming


def cost_of_a_path(process: Process, horizon: float | None) -> Iterator[str]:
    """Yield the firings up to the `horizon`, or to some usual times. What stops the paths is reported too."""
    given = [horizon] if horizon is not None and horizon < math.inf else []
    for time in given or _USUAL_TIMES:
        try:
            firings, seconds, reached = _measure_paths(process, time)
        except SbmlsensError as error:
            yield f"A path fails: {error}"
            return
        guess = f", at its pace up to time {reached:.2g}" if reached < time else ""
        yield f"To time {time:g}: {_about(firings)} firings{guess}. {_USUAL_SAMPLES:,} paths take {_cpu(seconds)}."
        if seconds > _SLOW_SECONDS:
            yield "For so long a path, method fast may answer sooner."
        if reached < time:
            break
    if not given:
        yield "--time gives the cost for another time."


def _measure_paths(process: Process, time: float) -> tuple[float, float, float]:
    """Return the firings of a path, the seconds of the usual samples, and the time up to which that was measured."""
    simulator = Simulator(process, Recipe(), time)
    meter = Meter(most_work=_MOST_WORK)
    count = max(simulator.lanes, FEW_PATHS)
    paths = simulator.start(sample_streams(0, (), 0, count), meter)
    with contextlib.suppress(TooDearError):
        paths.advance(time)
    reached = float(paths.time.mean())
    if meter.work <= _MOST_WORK or not reached:
        reached = time
    to_one_path = time / reached / count if reached else 0.0
    firings = max(meter.steps * to_one_path - 1, 0.0)  # the last step is no firing
    return firings, meter.work * to_one_path * _USUAL_SAMPLES / SECOND, reached


def _about(number: float) -> str:
    return f"about {significant(number, 2):,.7g}"


def _cpu(seconds: float) -> str:
    return "under a second" if seconds < 1 else f"{_about(seconds)} CPU seconds"
