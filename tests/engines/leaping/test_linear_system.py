"""The sparse elimination, as a plan and in a kernel, against NumPy."""

from types import SimpleNamespace

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sbmlsens.engines.leaping.elimination import Elimination, interleaved
from sbmlsens.engines.leaping.linear_system import LinearSystem
from tests.engines.support import run_kernel
from tests.support import SEED

SIZE = 9
INDEX = st.integers(0, SIZE - 1)
RING = {(i, (i + step) % SIZE) for i in range(SIZE) for step in (1, 4)}


def systems(pattern, number):
    """Return so many diagonally dominant matrices with this pattern, and right-hand sides."""
    random = np.random.default_rng(SEED)
    matrices = np.tile(np.eye(SIZE), (number, 1, 1))
    for i, j in pattern:
        matrices[:, i, j] = random.uniform(-1, 1, number)
    for i in {index for entry in pattern for index in entry}:
        matrices[:, i, i] = 1 + np.abs(matrices[:, i]).sum(axis=1)
    return matrices, random.normal(size=(number, SIZE))


@given(st.sets(st.tuples(INDEX, INDEX), max_size=30))
def test_the_planned_steps_solve_a_system_within_the_planned_entries(pattern):
    plan = Elimination(pattern)
    (matrix,), (right,) = systems(pattern, 1)
    factors = {entry: matrix[entry] for entry in plan.entries}
    for pivots in plan.rounds:
        for i, j in plan.lower(pivots):
            factors[i, j] /= factors[j, j]
        for entry, first, second in plan.updates(pivots):
            factors[entry] -= factors[first] * factors[second]
    solution = right.copy()
    for i, j in interleaved(plan.lower(plan.order)):
        solution[i] -= factors[i, j] * solution[j]
    for i in plan.order:
        solution[i] /= factors[i, i]
    for i, j in interleaved(plan.upper(plan.order[::-1])):
        solution[i] -= factors[i, j] / factors[i, i] * solution[j]
    np.testing.assert_allclose(solution, np.linalg.solve(matrix, right), atol=1e-12)


def test_a_hub_is_eliminated_late_so_that_nothing_fills():
    star = {entry for i in range(1, SIZE) for entry in ((0, i), (i, 0))}
    assert len(Elimination(star).entries) == len(star) + SIZE


@settings(max_examples=4)
@given(st.sets(st.tuples(INDEX, INDEX), min_size=8, max_size=30))
@example(RING)
def test_a_kernel_solves_each_lanes_system_on_both_sides(pattern):
    plan = Elimination(pattern)
    entries = sorted(plan.entries)
    height = SIZE + len(entries)

    def trace(tracer):
        sides = []
        for first in (0, height):
            cells = [tracer.row(first + row) for row in range(height)]
            sides.append(SimpleNamespace(solution=cells[:SIZE], matrix=dict(zip(entries, cells[SIZE:], strict=True))))
        system = LinearSystem(tracer, sides, plan)
        system.factor()
        system.solve()

    matrices, rights = systems(pattern, 12)
    rows = np.array([*rights.T, *(matrices[:, i, j] for i, j in entries)])
    found = run_kernel(trace, np.vstack(np.hsplit(rows, 2)), sorted(pattern))
    solutions = np.hstack(np.vsplit(found, 2))[:SIZE].T
    np.testing.assert_allclose(solutions, np.linalg.solve(matrices, rights[..., None])[..., 0], atol=1e-12)
