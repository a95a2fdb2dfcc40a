"""The solver's linear algebra, and the Jacobians that it is given."""

import numpy as np
import pytest

from sbmlsens.engines.watch import Watch
from sbmlsens.methods.approximation.scope import Scope
from sbmlsens.methods.lna.course import Course
from sbmlsens.methods.lna.moments import Moments
from sbmlsens.methods.lna.newton import Newton
from sbmlsens.methods.lna.sweeps import differentiate
from tests import build
from tests.pilots import ask
from tests.support import SEED


def course_of(binding):
    reactions = ["E + S -> C; on*E*S", "C -> E + S; off*C", "C -> E; cat*C", "-> S; level*exp(-S/90)"]
    values = {"on": binding / 50, "off": binding, "cat": 1, "level": 5}
    events = [{"when": "time >= 1", "set": {"level": "2*level", "S": "S*S/100"}}]
    question = ask(build.model(reactions, {"E": 20, "S": 80, "C": 0}, values, events=events), ["S*C"], [3])
    moments = Moments(Scope(question.translation.process(smooth=True)), question.places, True, Watch())
    return Course(moments, 1e-7, question.sizes).reach(3)


def test_jacobians_match_differences():
    course = course_of(2)
    state, moments = course.state(2), course.moments
    for function in (moments.time_derivative, moments.event(0), moments.reading(moments.process.outputs)):
        steps = 1e-5 * np.eye(len(state))[: moments.layout.parameters.start]
        differences = np.transpose([function(2.0, state + step) - function(2.0, state - step) for step in steps]) / 2e-5
        assert function.jacobian(2.0, state).toarray()[:, : len(steps)] == pytest.approx(differences, abs=1e-5)


@pytest.mark.parametrize("transposed", [False, True])
def test_a_newton_step_is_the_dense_solution(transposed):
    course = course_of(100)
    state = course.state(2)
    jacobian = course.moments.time_derivative.jacobian(2.0, state)
    newton = Newton(course.moments.layout, jacobian, course.sizes_of(state), transposed)
    newton.factor(0.3)
    right, dense = np.random.default_rng(SEED).normal(size=(len(state), 3)), jacobian.toarray()
    exact = np.linalg.solve(np.eye(len(state)) - 0.3 * (dense.T if transposed else dense), right)
    assert newton.solve(right) == pytest.approx(exact, rel=1e-6)


def test_stiffness_costs_few_steps_and_both_sweeps_agree():
    """With any other linear algebra than ours, the steps would be millions."""
    course = course_of(1e8)
    reading, times = course.moments.reading(course.moments.process.outputs), np.array([0.5, 1, 3])
    forwards, backwards = (differentiate(course, reading, times, way).estimate for way in (False, True))
    assert course.steps < 1500
    assert forwards * course.parameter_sizes == pytest.approx(backwards * course.parameter_sizes, rel=1e-3, abs=1e-2)
