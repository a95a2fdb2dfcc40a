"""The precision that entries need, the size of batches, and what a condition is asked."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbmlsens.model.conditions import Condition, Observable, Study, requests
from sbmlsens.runtime.precision import Precision
from sbmlsens.runtime.work import FAR_CACHE, batch_size

pytestmark = pytest.mark.quick


def test_a_slight_effect_may_stay_rough_unless_its_parameter_is_zero():
    estimate, scale = np.array([[100.0, 0.2, 0.2]]), np.array([1.0, 1.0, 0.0])
    allowed = Precision(rtol=0.05).allowed(estimate, np.zeros_like(estimate), scale)
    assert allowed[0] == pytest.approx([5, 0.8, 0.01])


def test_an_uncertain_large_effect_excuses_nothing():
    estimate, error = np.array([[100.0, 0.2]]), np.array([[60.0, 0.0]])
    assert Precision(rtol=0.05).allowed(estimate, error, np.ones(2))[0, 1] == pytest.approx(0.01)


@given(st.floats(10, 1e11), st.integers(1, 10**7))
def test_a_batch_fills_a_block_and_fits_memory(cost, footprint):
    size = batch_size(cost, footprint)
    assert size % 16 == 0 and size >= 16
    assert size == 16 or size * footprint <= FAR_CACHE


def test_observables_go_to_their_own_conditions_and_formulas_to_all():
    level = Observable("level", "level[2]", "2*X", (1.0,))
    study = Study(None, (Condition("a", observables=(level,)), Condition("b")))
    assert [(r.condition.name, r.formulas) for r in requests(study, ["level"])] == [("a", {"level[2]": "2*X"})]
    assert [r.formulas for r in requests(study, ["X", "level"])] == [{"level[2]": "2*X", "X": "X"}, {"X": "X"}]
    assert [r.formulas for r in requests(study, None)] == [{"level[2]": "2*X"}, None]
