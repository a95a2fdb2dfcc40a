"""The random numbers of a step, and the kernel's own arithmetic."""

import ctypes

import numpy as np
import pytest
from scipy import stats

import sbmlsens
from sbmlsens.engines import streams
from sbmlsens.engines.blocks import empty_block
from sbmlsens.engines.codegen.elementary import lane_operations
from sbmlsens.engines.codegen.jit import KernelSource, compile_kernel
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.engines.exact.snapshots import Snapshots
from sbmlsens.engines.watch import Watch
from tests import build
from tests.support import SEED

UNLIKELY = 1e-6


@pytest.mark.parametrize("is_tabled", [False, True])
def test_waits_and_choices_are_independent_of_each_other_and_of_the_last(is_tabled, request):
    if is_tabled:
        request.getfixturevalue("tables")
    process, parts = build.model(["-> X; 1"] * 16, {"X": 0})._process, []
    Simulator(process, Recipe(label=True), 2e4).start(streams.sample_streams(SEED + 4, (), 0, 1), Watch()).advance(
        2e4, parts.append
    )
    steps = Snapshots.join(parts)[:-1]
    chance = np.exp(-16 * (steps.end - steps.time))
    assert stats.kstest(chance, "uniform").pvalue > UNLIKELY
    wait, choice = (16 * chance).astype(int), steps.label.astype(int)
    for first, second in ((wait, choice), (wait[1:], choice[:-1]), (wait[:-1], choice[1:]), (choice[1:], choice[:-1])):
        assert stats.chisquare(np.bincount(16 * first + second, minlength=256)).pvalue > UNLIKELY


def test_a_wait_is_the_logarithm_to_eleven_digits():
    stream, parts = streams.sample_streams(SEED, (), 0, 4096), []
    Simulator(build.model(["X -> ; X"], {"X": 1})._process, Recipe(), 99.0).start(stream, Watch()).advance(
        99, parts.append
    )
    steps = Snapshots.join(parts)
    first = steps[steps.time == 0]
    assert np.allclose(first.end, -np.log(streams.uniform(stream[first.path] + np.uint64(streams.GOLDEN))), 1e-11, 0)


@pytest.mark.parametrize("n", range(1, 10))
def test_a_whole_exponent_gives_the_paths_that_its_neighbour_does(n):
    model = build.model(["-> X; 9/(1 + (X/4)^n)", "X -> ; X"], {"X": 0}, {"n": n})
    whole, near = (sbmlsens.simulate(model, 3, "X", 99, {"n": own}, seed=SEED).to_frame() for own in (n, n + 1e-11))
    assert whole.equals(near)


@pytest.mark.parametrize("name", ["exp", "sin", "cos", "cosh", "tanh"])
def test_the_kernels_functions_are_numpys_to_rounding(name):
    def trace(tracer):
        function = lane_operations(tracer, precise=False)[name]
        tracer.once(lambda: setattr(tracer.row(0), "value", function(tracer.row(0).value)))

    kernel, block = compile_kernel(KernelSource(f"a test of {name}", 8, False, trace)), empty_block(1, 8)
    sizes = np.concatenate([np.geomspace(1e-12, 700, 197), [0, 0.5, np.nan]])
    for arguments in np.concatenate([sizes, -sizes]).reshape(-1, 8):
        block[0], address = arguments, block.ctypes.data_as(ctypes.POINTER(ctypes.c_double))
        kernel.ctypes(address, address, 0.0, 0, 0)
        np.testing.assert_allclose(block[0], getattr(np, name)(arguments), 4e-15, 1e-15 * (name in ("sin", "cos")))
