"""A channel's firings, over an even grid of uniform numbers."""

import numpy as np
import pytest
from scipy import stats

from sbmlsens.engines.leaping.poisson import Demand, draw_firings
from tests.engines.support import run_kernel

UNIFORM = (np.arange(20000) + 0.5) / 20000
ABUNDANT = 8.0


def draw(mean, scarcest=0.0, crumbs=(1.0, 1.0), uniform=UNIFORM):
    def trace(tracer):
        demand = Demand(*map(tracer.row, range(1, 5)))
        draw_firings(tracer, tracer.row(0).value, [demand], tracer.lanes(ABUNDANT))

    return run_kernel(trace, np.broadcast_arrays(uniform, mean, scarcest, *crumbs))[1]


@pytest.mark.parametrize("mean", [0, 1e-3, 0.4, 1, 2.999])
def test_a_few_firings_of_a_scarce_count_are_poissons_quantiles(mean):
    np.testing.assert_array_equal(draw(mean), stats.poisson.ppf(UNIFORM, mean))


@pytest.mark.parametrize(("mean", "scarcest"), [(3, 0), (50, 0), (1e12, 0), (0.01, ABUNDANT), (2, 1e6)])
def test_a_smooth_draw_has_poissons_mean_and_variance(mean, scarcest):
    firings = draw(mean, scarcest)
    assert firings.mean() == pytest.approx(mean, rel=1e-9)
    assert firings.var() == pytest.approx(mean, rel=1e-6)
    assert np.all(np.diff(firings) > 0)
    assert scarcest >= ABUNDANT or firings.min() >= 0


@pytest.mark.parametrize("crumbs", [(0.25, 1.0), (7.0, 0.25), (0.25, 0.6)])
def test_a_crumb_fires_as_a_whole_and_as_often_as_a_molecule(crumbs):
    np.testing.assert_array_equal(draw(0.1, crumbs=crumbs), 0.25 * stats.poisson.ppf(UNIFORM, 0.4))


def test_a_crumb_that_would_fire_more_than_once_gives_whole_firings():
    np.testing.assert_array_equal(draw(0.5, crumbs=(0.25, 1.0)), stats.poisson.ppf(UNIFORM, 0.5))


@pytest.mark.parametrize("uniform", [1e-9, 0.2, 0.5, 0.9, 1 - 2.0**-53])
@pytest.mark.parametrize("means", [(0, 2.999), (3, 100)])
def test_a_draw_rises_with_its_mean(uniform, means):
    firings = draw(np.linspace(*means, 300), uniform=uniform)
    assert np.isfinite(firings).all()
    if uniform < 0.99:  # at the very last uniform number, rounding ends the search
        assert np.all(np.diff(firings) >= 0)
