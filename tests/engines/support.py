"""Run the engines directly: small kernels of a test's own, and paths of a model."""

import ctypes
import inspect

import numpy as np

from sbmlsens.analysis.study import all_checked
from sbmlsens.engines.blocks import empty_block, lanes_in
from sbmlsens.engines.codegen.jit import KernelSource, compile_kernel
from sbmlsens.engines.codegen.translate import Translation
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.engines.leaping.engine import leaping
from sbmlsens.engines.leaping.layout import Fineness, LeapLayout
from sbmlsens.engines.leaping.real_counts import for_real_counts
from sbmlsens.engines.streams import sample_streams
from sbmlsens.engines.watch import Meter
from tests.support import SEED, Z

_MOST_WORK = 5e9  # ends a run that would never end


def run_kernel(trace, rows, variant=""):
    """Return what `trace(tracer)` makes of the `rows` (row, lane). A `variant` tells two uses of one `trace` apart."""
    rows, width = np.array(rows, dtype=float), lanes_in(2)
    description = f"{inspect.getsource(trace)} {variant}"
    source = KernelSource(description, width, False, lambda tracer: tracer.once(lambda: trace(tracer)))
    pointer, number = ctypes.c_void_p, ctypes.c_int64
    kernel = ctypes.CFUNCTYPE(number, pointer, pointer, ctypes.c_double, number, number)(compile_kernel(source).address)
    block, table = empty_block(len(rows), width), np.zeros(1)
    for first in range(0, rows.shape[1], width):
        part = rows[:, first : first + width]
        block[:, : part.shape[1]] = part
        kernel(block.ctypes.data, table.ctypes.data, 0.0, 1, 1)
        part[:] = block[:, : part.shape[1]]
    return rows


def translated(model, outputs):
    checked = all_checked(model, outputs, 1.0, None)[0]
    return Translation(checked.network, checked.outputs, [checked.inputs])


def leaper(model, outputs, horizon, leaps=8, resolves_stops=True, whole_outputs=False):
    process = for_real_counts(translated(model, outputs).process(smooth=True), whole_outputs)
    return leaping(LeapLayout(process, sides=1), Fineness(leaps, resolves_stops), horizon)


def streams_for(paths):
    return sample_streams(SEED, (), 0, paths)


def meter():
    return Meter(most_work=_MOST_WORK)


def outputs_at(paths, times):
    """Return the outputs (time, output, path), or (output, path) at a lone time."""
    found = []
    for time in np.atleast_1d(times):
        paths.advance(time)
        found.append(paths.outputs(time))
    return np.array(found) if np.ndim(times) else found[0]


def leap(model, outputs, times, paths=4000, **options):
    simulator = leaper(model, outputs, np.max(times), **options)
    return outputs_at(simulator.start(streams_for(paths), meter()), times)


def exact(model, outputs, times, paths=4000):
    simulator = Simulator(translated(model, outputs).process(), Recipe(), np.max(times))
    return outputs_at(simulator.start(streams_for(paths), meter()), times)


def mean_agrees(values, expected, bias=0.0, sharp=0.02):
    """Assert that means over the last axis are right, but for a share of `bias`, and have `sharp` standard errors."""
    mean, stderr = values.mean(axis=-1), values.std(axis=-1) / np.sqrt(values.shape[-1])
    size = np.abs(expected)
    assert np.all(np.abs(mean - expected) <= Z * stderr + (bias + 1e-9) * size), f"{mean} ± {stderr} for {expected}"
    assert np.all(stderr <= sharp * size + 1e-9), f"too little power: {stderr} for {expected}"


def variance_agrees(values, expected, bias=0.0):
    mean_agrees((values - values.mean(axis=-1, keepdims=True)) ** 2, expected, bias)
