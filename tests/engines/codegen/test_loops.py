"""Loops inside a traced kernel."""

import numpy as np

from sbmlsens.engines.codegen.loops import for_each, while_any
from tests.engines.support import run_kernel
from tests.support import SEED


def test_for_each_runs_its_rows_in_order_on_cells_and_numbers():
    # The first two columns lie a fixed distance apart, and so share a table.
    steps = [(1, 0, 3, 2.0), (3, 2, 1, -0.5), (2, 1, 1, 4.0), (1, 0, 2, 0.25)]

    def trace(tracer):
        count = tracer.cell(0.0)

        def body(total, first, second, factor, scratch):
            total.value += first.value * second.value * factor
            scratch.value += 1

        for_each(tracer, [], body)
        for_each(tracer, [(*map(tracer.row, places), factor, count) for *places, factor in steps], body)
        tracer.row(4).value = count.value

    rows = np.random.default_rng(SEED).normal(size=(5, 40))
    found = run_kernel(trace, rows, steps)
    for total, first, second, factor in steps:
        rows[total] += rows[first] * rows[second] * factor
    rows[4] = len(steps)
    np.testing.assert_array_equal(found, rows)


def test_while_any_runs_once_and_then_until_the_last_lane_is_done():
    def trace(tracer):
        value, rounds = tracer.row(0), tracer.row(1)

        def halve():
            value.value = tracer.where(value.value >= 1, 0.5 * value.value, value.value)
            rounds.value += 1
            return value.value >= 1

        while_any(tracer, halve)

    values, rounds = run_kernel(trace, [[0.3, 3, 1000, 1], np.zeros(4)])
    assert list(values) == [0.3, 0.75, 1000 / 1024, 0.5]
    assert list(rounds) == [10] * 4
    assert run_kernel(trace, [[0.3], [0]])[1] == 1
