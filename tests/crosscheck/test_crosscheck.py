"""A quick sample of the cross-check. `benchmarks/crosscheck.py` and `benchmarks/rate_rules.py` run the long one."""

import contextlib

import numpy as np
import pytest
from scipy import stats

import sbmlsens
from tests.crosscheck import rate_rules
from tests.crosscheck.comparison import compare, loaded
from tests.crosscheck.generator import random_case
from tests.crosscheck.reference import Case, Output, Reaction, exact
from tests.support import SEED, Z


def test_the_reference_gives_a_closed_form():
    case = Case(
        values={"k": 3.0, "d": 0.5},
        reactions=[Reaction((1, 0), lambda p, s: p.k), Reaction((-1, 0), lambda p, s: p.d * s.x)],
        outputs=[Output("X == 2", lambda mean, p, clock: mean(lambda s: s.x == 2))],
        times=[2.0, np.inf],
        tops=(10, 0),
        start=lambda p, s: s.x == 0,
    )
    means, slopes = exact(case)
    level = 6 * np.array([1 - np.exp(-1), 1])
    assert means[:, 0] == pytest.approx(stats.poisson.pmf(2, level), rel=1e-6)
    assert slopes[:, 0, 0] == pytest.approx(means[:, 0] * (2 - level) / 3, rel=1e-5)


@pytest.mark.parametrize("seed", [2, 3, 7, 12, 116])
def test_unbiased_methods_where_features_meet(seed):
    case = random_case(seed)
    truth, model, tables = exact(case), loaded(case), []
    for method in ("auto, sampling", "ipa", "apa"):
        with contextlib.suppress(sbmlsens.SbmlsensError):  # not every method takes every question
            tables.append(compare(case, model, truth, method, SEED - 1 + seed))
    assert len(tables) >= 2
    for table in tables:
        assert (table["z"] <= Z).all(), f"{case.text}\n{table}"


def test_converged_approximate_rows_hold_the_truth():
    held = []
    for seed in range(8):
        case = random_case(seed, moments_only=True)
        with contextlib.suppress(sbmlsens.SbmlsensError):
            table = compare(case, loaded(case), exact(case), "lna", SEED - 1 + seed).query("converged")
            assert (table["share"] <= 0.15).all(), f"{case.text}\n{table}"
            held += table["is_held"].tolist()
    assert len(held) > 30 and np.mean(held) > 0.9


@pytest.mark.parametrize("seed", range(4))
def test_rate_rules_under_events_are_libroadrunners(seed):
    sbml, question = rate_rules.random_rules(seed), (rate_rules.VARIABLES, rate_rules.TIMES)
    ours = rate_rules.by_sbmlsens(sbmlsens.load(sbml, system_size=1), *question)
    assert ours == pytest.approx(rate_rules.by_roadrunner(sbml, *question), rel=1e-3, abs=1e-4)
