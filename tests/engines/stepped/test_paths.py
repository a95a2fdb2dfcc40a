"""A new kind of step needs only a scheme: here, Euler's method for the rate equations."""

import numpy as np
import pytest

from sbmlsens import SbmlsensError
from sbmlsens.engines.stepped.grid import EARLY, LENGTH, SCHEME_COLUMNS, Grid, even_knots
from sbmlsens.engines.stepped.paths import SteppedPaths
from sbmlsens.engines.stepped.scheme import Kernel, Scheme
from sbmlsens.engines.streams import sample_streams
from sbmlsens.engines.watch import Meter, TooDearError, Watch
from tests import build
from tests.pilots import ask
from tests.support import SEED

pytestmark = pytest.mark.quick

PATHS = 19  # they fill no whole number of blocks


class Euler(Scheme):
    is_large = False

    def __init__(self, process):
        super().__init__(process, [channel.rate for channel in process.channels], SCHEME_COLUMNS, words=0)

    @property
    def forwards(self):
        channels = [(self.names[channel.rate], channel.jump) for channel in self.process.channels]
        return Kernel(f"euler {self.lines} {channels}", self._trace, cost=3.0)

    def _trace(self, tracer):
        state = [tracer.row(row) for row in self.variables]
        read = self.reader(tracer, state, EARLY)
        firings = [tracer.table(LENGTH) * read(channel.rate) for channel in self.process.channels]
        for channel, number in zip(self.process.channels, firings, strict=True):
            for i, change in channel.jump:
                state[i].value += change * number


def paths_of(output, watch):
    model = build.model(["X -> ; piecewise(k*X, time < 0.5, 0)"], {"X": 1000}, {"k": 1})
    times = np.array([0.25, 1.0])
    scheme = Euler(ask(model, [output], times).process)
    grid = Grid(even_knots(scheme.process, times, steps=8, parts=1), [])
    return SteppedPaths(scheme, grid, sample_streams(SEED, (), 0, PATHS), watch), scheme


def test_paths_stop_at_output_times_and_switches_and_count_their_work():
    watch = Watch()
    paths, _ = paths_of("X", watch)
    for time, steps_with_decay in [(0.25, 2), (1.0, 4)]:
        paths.advance(time)
        assert paths.outputs(time) == pytest.approx(np.full((1, PATHS), 1000 * (7 / 8) ** steps_with_decay))
    assert (watch.steps, watch.work) == (8 * PATHS, 3 * 8 * PATHS)


def test_a_meter_stops_them():
    paths, _ = paths_of("X", Meter(most_work=1))
    with pytest.raises(TooDearError):
        paths.advance(0.25)
        paths.advance(1.0)


def test_an_undefined_output_is_an_error_unless_the_path_has_blown_up():
    paths, scheme = paths_of("sqrt(X - 900)", Watch())
    paths.write(scheme.variables, np.array([[np.inf, 1000.0]]))
    assert paths.outputs(0.0)[0, :2] == pytest.approx([np.nan, 10], nan_ok=True)
    paths.advance(1.0)
    with pytest.raises(SbmlsensError, match="is nan at time 1 in the state X = 586"):
        paths.outputs(1.0)
