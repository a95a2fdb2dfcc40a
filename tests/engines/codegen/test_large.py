"""The ways of evaluating that large networks need give the same numbers as the plain one."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm

from sbmlsens.engines.codegen import evaluation, matrices
from sbmlsens.engines.codegen.varying import Varying
from sbmlsens.methods.variance.adjoint import propagator
from tests import build

LAWS = ["k", "k*A*B", "k*A/(K + A + B)", "k*A*(A - 1)", "piecewise(k, B > 2 && time > 1, 0)", "k*exp(-B)*A^K", "k/A"]
STATE = np.array([[0.0, 1, 2, 5], [3, 0, 7, 1]])


@pytest.fixture
def process():
    return build.model([f"-> A + B; {law}" for law in LAWS], {"A": 1, "B": 1}, {"k": 2, "K": 1.5})._process


def test_layers_give_the_same_values_and_bounds(process, monkeypatch):
    nodes = [channel.rate for channel in process.channels] + [term.slope for term in process.terms]
    times = np.array([0.0, 0.5, 2, 3])

    def both():
        box = [(own, own + np.array([0, 0, 0, 2])) for own in STATE]
        return process.evaluate(nodes, STATE, times), process.evaluate.may_be_nonzero(nodes, box, (times, times + 0.1))

    plain = both()
    monkeypatch.setattr(evaluation, "_MANY_NODES", 1)
    np.testing.assert_equal(both(), plain)


def test_one_variable_changed_at_a_time(process):
    nodes = [channel.rate for channel in process.channels]
    formulas = Varying(process.evaluate, nodes, STATE, 2.0)
    for i, change in enumerate(np.eye(2)[:, :, None]):
        whole = process.evaluate(nodes, STATE + change, 2.0)
        np.testing.assert_equal(formulas.at(i, STATE[i] + 1), whole[formulas.readers(i)])


def test_sparse_and_dense_matrices_list_the_same_entries(monkeypatch):
    given = np.array([2, 0, 1, 0]), np.array([0, 1, 1, 0]), np.array([1.0, 2, 0, 3]), (3, 2)
    plain = matrices.entries(matrices.matrix(*given))
    monkeypatch.setattr(matrices, "_MOST_DENSE", 0)
    np.testing.assert_equal(matrices.entries(matrices.matrix(*given)), plain)
    assert plain[2].tolist() == [3, 1, 2]


def test_the_sparse_step_follows_the_exponential_of_a_stiff_matrix():
    exponent = np.array([[-1e6, 1e6, 0], [2e6, -2e6 - 0.1, 0.1], [0, 0, -0.2]])
    adjoint = np.array([[1.0], [0], [2]])
    assert np.allclose(propagator(sparse.csr_array(exponent))(adjoint), expm(exponent) @ adjoint, rtol=1e-3)
